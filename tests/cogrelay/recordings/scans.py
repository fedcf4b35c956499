"""Small recordings as each tool writes them, and the command to read them with."""

from pathlib import Path

import numpy as np
from click.testing import CliRunner

from channel_oracle.inputs.occupancy import read_occupancy
from cogrelay.recordings.levels import Band, read_recording
from common.system.text import read_source
from launcher.commands.occupancy import command

BAND = Band(100, 104, 4)
BUSY = np.array([[1, 0, 0, 1], [1, 1, 0, 0], [1, 1, 0, 1], [1, 0, 0, 1]], bool)
LEVELS = np.where(BUSY, -20.0, -50.0)


def row(low_mhz, cells, span_mhz=1, step_hz=250_000):
    low_hz, high_hz = round(low_mhz * 1e6), round((low_mhz + span_mhz) * 1e6)
    return f"2024-01-01, 12:00:00, {low_hz}, {high_hz}, {step_hz:.2f}, 16, {', '.join(map(str, cells))}\n"


def rtl_power(levels=LEVELS):
    """A hop of four bins for each subchannel, the last bin written twice."""
    return "".join(row(100 + hop, [level] * 5) for sweep in levels for hop, level in enumerate(sweep))


def hackrf_sweep(levels=LEVELS):
    return "".join(row(100 + hop, [sweep[hop]] * 4) for sweep in levels for hop in (0, 2, 1, 3))


def soapy_power(levels=LEVELS):
    return "".join(row(100, np.repeat(sweep, 4), 4).replace("000000,", "000000.0,") for sweep in levels)


def record(text, band=BAND):
    Path("scan.csv").write_text(text)
    return read_recording(Path("scan.csv"), band)


def run(*texts, flags="", band="100 104", out="--out o.csv"):
    names = [f"scan {number}.csv" for number in range(len(texts))]
    for name, text in zip(names, texts, strict=True):
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    result = CliRunner().invoke(command, [*names, *f"--band-mhz {band} {flags} {out}".split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def written(clusters=7):
    return read_occupancy(read_source(Path("o.csv"), 1 << 20), clusters, 4)


def duties(output):
    return [line.split()[-2] for line in output.splitlines()[2:] if line.startswith("   ")]
