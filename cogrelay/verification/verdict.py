"""The three findings of `cogrelay verify`, from a traced socket run."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

from channel_oracle.results.recorder import Progress
from channel_oracle.scenario.model import Scenario
from cogrelay.runs.result import load_result, read_trace
from cogrelay.schemes.plugins import Plugins
from cogrelay.verification.constraints import broken_constraints, most_air_time
from cogrelay.verification.share import Replay, Sample, sampled_frames
from common.version import RESULT_FORMAT

_MOST_VIOLATIONS_LISTED = 20
_ROUNDING = 1e-8


def find_violations(folder: Path) -> tuple[int, int, list[str]]:
    """The number of frames in the trace, the number of broken constraints, and a sentence for the first few."""
    records = read_trace(folder)
    header, frames, count = next(records), 0, 0
    listed: list[str] = []
    air_times = most_air_time(header, load_result(folder).frames["control_bytes"].tolist())
    for (previous, record), air_time in zip(
        itertools.pairwise(itertools.chain([None], records)), air_times, strict=False
    ):
        assert record is not None
        broken = list(broken_constraints(header, record, previous, air_time))
        frames, count = frames + 1, count + len(broken)
        listed += broken[: _MOST_VIOLATIONS_LISTED - len(listed)]
    return frames, count, listed


def _shares(samples: list[Sample]) -> dict[str, Any]:
    useful = [sample for sample in samples if sample.optimum > 0]
    worst = min(useful, key=lambda sample: sample.distributed / sample.optimum, default=None)
    return {
        "share": sum(each.distributed for each in useful) / sum(each.optimum for each in useful) if useful else None,
        "worst_share": worst.distributed / worst.optimum if worst else None,
        "worst_frame": worst.frame if worst else None,
        "frames_above_optimum": [
            each.frame for each in samples if each.distributed > each.upper_bound * (1 + _ROUNDING)
        ],
    }


def judge(
    scenario: Scenario,
    plugins: Plugins,
    folder: Path,
    digest: str,
    *,
    samples: int,
    min_share: float,
    progress: Progress,
) -> dict[str, Any]:
    """Compare the socket run in `folder`, whose digest is given, with a run in this process and with the optimum."""
    replay, chosen, sampled = Replay(scenario, plugins), sampled_frames(scenario.run.frames, samples), []
    for frame in range(scenario.run.frames):
        if frame in chosen:
            sampled.append(replay.sample_next())
        else:
            replay.cell.step()
        progress(frame + 1)
    frames, violations, listed = find_violations(folder)
    shares = _shares(sampled)
    findings = {
        "engines_equal": digest == replay.cell.oracle.totals.metrics()["digest"],
        "constraints_hold": frames == scenario.run.frames and not violations,
        "share_holds": (shares["share"] is None or shares["share"] >= min_share) and not shares["frames_above_optimum"],
    }
    return {
        "format": RESULT_FORMAT,
        "passed": all(findings.values()),
        **findings,
        "frames": frames,
        "violations": violations,
        "first_violations": listed,
        "min_share": min_share,
        **shares,
        "samples": [dataclasses.asdict(sample) for sample in sampled],
    }
