"""`cogrelay occupancy`: make an occupancy file from spectrum recordings."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
import numpy as np
import tomli_w

from cogrelay.recordings.detection import DEFAULT_ABOVE_NOISE_DB, Detection, detect, occupancy_text, shows_floor
from cogrelay.recordings.levels import Band, read_recording
from common.errors import InputError, RunError
from common.limits import MAX_FRAMES, MAX_RELAYS, MAX_SUBCHANNELS

_DEFAULT_RELAYS = 6
_MAX_FREQUENCY_MHZ = 1e6


@click.command("occupancy")
@click.argument("recordings", metavar="RECORDING...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--band-mhz", type=(float, float), required=True, metavar="LOW HIGH", help="The band to use.")
@click.option(
    "--subchannels",
    type=click.IntRange(1, MAX_SUBCHANNELS),
    default=4,
    show_default=True,
    help="The number of equal parts into which the band is divided.",
)
@click.option("--threshold-db", type=float, help="A subchannel is busy above this level, on the recording's own scale.")
@click.option(
    "--above-noise-db",
    type=float,
    help="A subchannel is busy this far above the noise floor. "
    f"Default: {DEFAULT_ABOVE_NOISE_DB:g} dB, unless --threshold-db is given.",
)
@click.option(
    "--frames-per-sweep",
    type=click.IntRange(1, MAX_FRAMES),
    default=10,
    show_default=True,
    help="How many frames each sweep of the recording lasts.",
)
@click.option(
    "--relays",
    type=click.IntRange(0, MAX_RELAYS),
    help=f"Relays in the cell.  [default: {_DEFAULT_RELAYS}, or one fewer than several recordings]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The new occupancy file. Without it, only the duty cycles are printed.",
)
def command(
    recordings: tuple[Path, ...],
    band_mhz: tuple[float, float],
    subchannels: int,
    threshold_db: float | None,
    above_noise_db: float | None,
    frames_per_sweep: int,
    relays: int | None,
    out: Path | None,
) -> None:
    """Make an occupancy file from spectrum recordings.

    A RECORDING is a CSV file from rtl_power, hackrf_sweep or soapy_power. Give one for all clusters, or
    one for each, the BS's first. With both thresholds, a subchannel above either is busy.
    """
    if relays is None:
        relays = _DEFAULT_RELAYS if len(recordings) == 1 else min(len(recordings) - 1, MAX_RELAYS)
    band = Band(*band_mhz, subchannels)
    problems = list(_problems(recordings, band, threshold_db, above_noise_db, relays, out))
    if problems:
        raise InputError(*problems)

    distinct = list(dict.fromkeys(recordings))
    detections = detect([read_recording(path, band) for path in distinct], threshold_db, above_noise_db)
    for detection in detections:
        click.echo(_duty_table(detection, band))
    if out is None:
        if not any(detection.reason for detection in detections):
            click.echo("Add --out FILE to write the occupancy file.")
        return
    clusters = [detections[distinct.index(path)] for path in recordings] * ((relays + 1) // len(recordings))
    _write_new(out, occupancy_text(clusters, frames_per_sweep))
    click.echo(f"Wrote {click.format_filename(out)}. For a scenario file in this folder:\n")
    click.echo(_scenario_keys(clusters, band, frames_per_sweep, out), nl=False)


def _problems(
    recordings: Sequence[Path],
    band: Band,
    threshold_db: float | None,
    above_noise_db: float | None,
    relays: int,
    out: Path | None,
) -> Iterator[str]:
    """The problems that can be found without reading a recording, which may take long."""
    if not 0 <= band.low_mhz < band.high_mhz <= _MAX_FREQUENCY_MHZ:
        yield (
            f"--band-mhz is {band.low_mhz:.12g} {band.high_mhz:.12g}; it takes the lower and then the higher "
            "edge in MHz, such as 97 99"
        )
    if threshold_db is not None and not math.isfinite(threshold_db):
        yield f"--threshold-db is {threshold_db}; it must be a finite number"
    if above_noise_db is not None and not 0 <= above_noise_db < math.inf:
        yield f"--above-noise-db is {above_noise_db:g}; it must be 0 or more (--threshold-db takes a level)"
    if len(recordings) not in (1, relays + 1):
        yield (
            f"{len(recordings)} recordings do not fit --relays {relays}; give one for all clusters, "
            f"or {relays + 1}, the BS's first"
        )
    yield from (f"{path}: no such file" for path in dict.fromkeys(recordings) if not os.path.lexists(path))
    if out is not None and os.path.lexists(out):
        yield _exists(out)
    elif out is not None and not os.access(out.parent, os.W_OK):
        yield f"{out}: the folder {out.parent} does not exist or cannot be written to"


def _exists(out: Path) -> str:
    return f"{out} already exists; choose another --out, or remove it"


def _write_new(out: Path, text: str) -> None:
    created = written = False
    try:
        with out.open("x", encoding="ascii", newline="") as file:
            created = True
            file.write(text)
        written = True
    except FileExistsError:
        raise InputError(_exists(out)) from None
    except OSError as error:
        raise RunError(f"{out}: cannot be written ({error.strerror})") from None
    finally:
        if created and not written:
            out.unlink()


def _duty_table(detection: Detection, band: Band) -> str:
    recording, sweeps = detection.recording, len(detection.busy)
    edges_mhz = band.edges_hz / 1e6
    floor = f"noise floor {recording.floor.level_db:.2f} dB" if shows_floor(recording) else "no clear noise floor"
    threshold = "" if detection.unknown.all() else f", busy above {detection.threshold_db:.2f} dB"
    lines = [
        f"{click.format_filename(recording.path)}: {sweeps} sweep{'s' * (sweeps > 1)}, {floor}{threshold}",
        "subchannel   from MHz     to MHz  lowest dB  median dB  highest dB  duty cycle  switches",
    ]
    for subchannel, (duty, switches) in enumerate(zip(detection.duty_cycle, detection.switches, strict=True)):
        levels = recording.level_db[:, subchannel]
        lowest = median = highest = "-"
        if not np.isnan(levels).all():
            lowest, median, highest = (f"{db:.2f}" for db in np.nanquantile(levels, [0, 0.5, 1], method="lower"))
        states = f"{'unknown':>11} {'-':>9}" if detection.unknown[subchannel] else f"{duty:11.1%} {switches:9d}"
        lines.append(
            f"{subchannel:10d} {edges_mhz[subchannel]:10.4f} {edges_mhz[subchannel + 1]:10.4f} "
            f"{lowest:>10} {median:>10} {highest:>11} {states}"
        )
    return "\n".join(lines) + "\n"


def _scenario_keys(clusters: Sequence[Detection], band: Band, frames_per_sweep: int, out: Path) -> str:
    def prior(detections: Sequence[Detection]) -> float:
        # A prior of 0 or 1 would make the agents ignore what they sense.
        return round(float(np.mean([each.busy.mean() for each in detections]).clip(0.01, 0.99)), 2)

    primary = {"occupancy": click.format_filename(out.as_posix()), "activity": prior(clusters[:1])}
    if len(clusters) > 1 and prior(clusters[1:]) != primary["activity"]:
        primary["relay_activity"] = prior(clusters[1:])
    return tomli_w.dumps(
        {
            "run": {"frames": len(clusters[0].busy) * frames_per_sweep},
            "cell": {"relays": len(clusters) - 1, "subchannels": band.subchannels},
            "radio": {"bandwidth_mhz": round(band.high_mhz - band.low_mhz, 9)},
            "primary": primary,
        }
    )
