"""A job that compares a scheme's decisions with the centralized optimum, by the method of `cogrelay verify`."""

from collections.abc import Callable, Container
from concurrent.futures import Future
from typing import Any

import msgspec

from channel_oracle.scenario.model import Scenario
from cogrelay.sweeps.job import Outcome, failure
from cogrelay.sweeps.workers import Workers
from cogrelay.verification.share import Replay, sampled_frames
from common.compiler.kernels import load_kernels
from common.errors import InputError, RunError
from common.system.interruption import Interruption

_SETTLING_FRAMES = 200  # two averaging windows; the samples are spread over as many frames after them
_FRAMES_PER_SAMPLE = 500  # finding one optimum takes about as long as running this many frames


def samples_per_drop(frames: int) -> int:
    return max(frames // _FRAMES_PER_SAMPLE, 1)


def pack_share_job(scenario: Scenario) -> bytes:
    return msgspec.msgpack.encode(scenario.to_dict())


def run_share_job(packed: bytes, interruption: Interruption | None = None) -> Outcome:
    """The expected weighted goodput of the sampled frames, and their optimum. A failure is returned, not raised."""
    try:
        tables = msgspec.msgpack.decode(packed)
        scenario = Scenario().replace({f"{name}.{key}": tables[name][key] for name in tables for key in tables[name]})
        load_kernels()
        settling = min(_SETTLING_FRAMES, scenario.run.frames // 2)
        replay, samples = Replay(scenario), []
        for frame in sorted(sampled_frames(settling, samples_per_drop(scenario.run.frames))):
            if interruption and interruption.reason:
                return failure(interruption.reason)
            while replay.cell.oracle.frame < settling + frame:
                replay.cell.step()
            samples.append(replay.sample_next())
    except (InputError, RunError) as error:
        return failure(str(error))
    return {
        "status": "complete",
        "distributed": sum(sample.distributed for sample in samples),
        "optimum": sum(sample.optimum for sample in samples),
    }


class ShareWorkers(Workers):
    """Wraps a pool of workers. It calls `run_share_job` for the jobs in `share_jobs`, and runs others as usual."""

    def __init__(self, workers: Workers, share_jobs: Container[bytes]) -> None:
        self._workers, self._share_jobs = workers, share_jobs

    def capacity(self) -> int:
        return self._workers.capacity()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._workers.submit(run_share_job if args[0] in self._share_jobs else fn, *args, **kwargs)
