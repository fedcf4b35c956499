from pathlib import Path

import numpy as np
import pytest

from cogrelay.recordings import levels
from cogrelay.recordings.levels import Band
from common.errors import InputError
from tests.cogrelay.recordings.scans import (
    BUSY,
    LEVELS,
    duties,
    hackrf_sweep,
    record,
    row,
    rtl_power,
    run,
    soapy_power,
    written,
)


def linear(level_db=LEVELS, offset_db=-70):
    return soapy_power(10 ** ((level_db + offset_db + 0.1) / 10))


@pytest.mark.parametrize("cells", [["-inf"] * 5, ["-inf", "nan", "-inf", "-1.#J", "-inf"]])
def test_a_row_without_power_is_no_reading_and_does_not_count_in_the_duty_cycle(cells, caplog):
    lines = rtl_power().splitlines(keepends=True)
    lines[4], lines[13] = row(100, cells), row(101, cells)
    assert duties(run("".join(lines))) == ["100.0%", "66.7%", "0.0%", "75.0%"]
    assert "no reading in 2 of 4 sweeps" in caplog.text


def test_a_hop_that_is_always_dead_has_no_duty_cycle_and_gives_no_file(caplog):
    text = rtl_power(np.where([0, 0, 0, 1], -np.inf, LEVELS))
    assert duties(run(text, out="")) == ["100.0%", "50.0%", "0.0%", "unknown"]
    assert "no reading of subchannel 3" in caplog.text
    with pytest.raises(InputError, match="no reading of subchannel 3"):
        run(text, flags="--threshold-db -30")
    assert not Path("o.csv").exists()


@pytest.mark.parametrize("order", ["ob", "bo", "obo", "bob"])
def test_sweeps_of_another_band_are_left_out(order, caplog):
    parts = {"b": rtl_power(), "o": (row(433, [-9] * 5) + row(434, [-9] * 5)) * 8}
    level_db = record("".join(parts[part] for part in order)).level_db
    np.testing.assert_allclose(level_db, np.tile(LEVELS, (order.count("b"), 1)))
    assert "never touch the band" in caplog.text


def test_an_appended_scan_with_other_bins_starts_its_own_sweep():
    level_db = record(rtl_power() + row(99, [-5] * 12, 6, 500_000) * 2).level_db
    np.testing.assert_allclose(level_db, [*LEVELS, [-5] * 4, [-5] * 4], rtol=1e-6)


@pytest.mark.parametrize("offset_db", [-70, 10, 100])
def test_linear_power_is_converted(offset_db, caplog):
    np.testing.assert_allclose(record(linear(offset_db=offset_db)).level_db, LEVELS + offset_db + 0.1, rtol=1e-6)
    assert "linear power" in caplog.text


def test_positive_decibels_are_not_taken_for_linear_power(caplog):
    np.testing.assert_allclose(record(rtl_power(LEVELS + 50.5)).level_db, LEVELS + 50.5, rtol=1e-6)
    assert not caplog.messages


@pytest.mark.parametrize("characters", [1, 1 << 20])
@pytest.mark.parametrize("text", [linear() + soapy_power(), soapy_power() + linear()], ids=["linear first", "dB first"])
def test_decibels_and_linear_power_in_one_file_are_refused(text, characters, monkeypatch):
    monkeypatch.setattr(levels, "_BATCH_CHARACTERS", characters)
    with pytest.raises(InputError, match="mixes levels in dB"):
        record(text)


def test_linear_power_cut_before_the_end_of_its_exponent_is_no_reading():
    for cut in range(1, 9):
        np.testing.assert_allclose(record(linear()[:-cut]).level_db, LEVELS - 69.9, rtol=1e-6)


@pytest.mark.parametrize("crop", [0, 0.3])
@pytest.mark.parametrize(("rate_hz", "size"), [(50_000, 8192), (2_001_900, 32768), (1001, 4096), (7001, 8192)])
def test_fine_bins_whose_step_is_rounded_keep_their_frequencies(rate_hz, size, crop):
    half_hz = int(rate_hz * int(size * (1 - crop)) / (2 * size))
    bins = size - 2 * int(size * crop / 2)
    cells = np.where(np.arange(bins + 1) < 0.9 * bins, -40, -10)
    band = Band(446 - half_hz / 1e6, 446 + half_hz / 1e6, 10)
    level_db = record(row(band.low_mhz, cells, 2 * half_hz / 1e6, rate_hz / size), band).level_db[0]
    assert level_db[:8] == pytest.approx(-40)
    assert level_db[8] < -33  # at most one of its bins is loud
    assert level_db[9] == pytest.approx(-10, abs=0.05)


def test_a_row_of_fine_bins_that_is_too_short_is_still_damaged():
    with pytest.raises(InputError, match="8100 levels"):
        record(row(446, [-40] * 8100, 0.05, 50_000 / 8192), Band(446, 446.05, 1))


@pytest.mark.parametrize("nuls", [3, 70_000])
@pytest.mark.parametrize(
    ("place", "encoding"), [(0, "utf-8"), (1, "utf-8"), (2, "utf-8"), (1, "utf-16"), (1, "utf-16-le")]
)
def test_nuls_from_a_power_cut_lose_no_row(place, nuls, encoding, caplog):
    parts = [rtl_power(), rtl_power()]
    parts.insert(place, "\0" * nuls)
    assert "8 sweeps" in run("".join(parts).encode(encoding))
    assert written().activity(80)[0].tolist() == BUSY.mean(axis=0).tolist()
    assert "power cut" in caplog.text


@pytest.mark.parametrize("gap", ["\0" * 512, ""], ids=["power cut", "killed"])
def test_a_recording_restarted_in_the_middle_of_a_row_gives_only_true_levels(gap):
    text = soapy_power()
    for end in range(len(soapy_power(LEVELS[:3])), len(text), 3):
        level_db = record(text[:end] + gap + text).level_db
        np.testing.assert_allclose(level_db, [*LEVELS[: len(level_db) - 4], *LEVELS], err_msg=text[:end])


def test_console_lines_are_skipped_however_many(caplog):
    start = "call hackrf_sample_rate_set(20.000 MHz)\nSweeping from 100 MHz to 104 MHz\nStop with Ctrl-C\n"
    end = "1 total sweeps completed, 1.00 sweeps/second\n[R82XX] PLL not locked!\n^C\nExiting...\n"
    text = "".join(start + hackrf_sweep([sweep]) + end for sweep in LEVELS)
    np.testing.assert_allclose(record(text).level_db, LEVELS)
    (warning,) = caplog.messages
    assert "line 8" in warning
    assert "skipped 25 such lines" in warning


def test_a_console_line_inside_a_row_costs_that_row_at_most():
    text = soapy_power()
    for place in range(len(soapy_power(LEVELS[:1])), len(soapy_power(LEVELS[:2])), 3):
        level_db = record(f"{text[:place]}12 total sweeps completed, 4.00 sweeps/second\n{text[place:]}").level_db
        np.testing.assert_allclose(level_db, LEVELS if len(level_db) == 4 else LEVELS[[0, 2, 3]], err_msg=text[:place])
