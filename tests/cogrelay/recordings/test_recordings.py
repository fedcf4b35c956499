import errno
import io
import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from cogrelay.recordings import detection, levels
from cogrelay.recordings.levels import Band, read_recording
from common.errors import InputError, RunError
from tests.cogrelay.recordings.scans import (
    BAND,
    BUSY,
    LEVELS,
    hackrf_sweep,
    record,
    row,
    rtl_power,
    run,
    soapy_power,
    written,
)


@pytest.mark.parametrize("tool", [rtl_power, hackrf_sweep, soapy_power])
def test_each_tool_gives_the_changes_that_were_recorded(tool, caplog):
    run(tool(), flags="--relays 0 --frames-per-sweep 5")
    assert Path("o.csv").read_text().split() == [
        "frame,cluster,subchannel,busy",
        *["0,0,0,1", "0,0,1,0", "0,0,2,0", "0,0,3,1", "5,0,1,1", "5,0,3,0", "10,0,3,1", "15,0,1,0"],
    ]
    assert not caplog.messages


@pytest.mark.parametrize(
    "saved",
    [
        rtl_power().replace("\n", "\r\n").encode("utf-16"),
        rtl_power().replace(", ", ";").replace(".", ",").replace("\n", ";;\n\n"),
        "Roof, north side\ndate\ttime\n" + rtl_power().replace(", ", "\t"),
    ],
    ids=["powershell", "semicolons", "title and tabs"],
)
def test_one_recording_serves_all_clusters_however_it_was_saved(saved):
    run(saved)
    assert written().activity(40).tolist() == [BUSY.mean(axis=0).tolist()] * 7


def test_duty_cycles_and_scenario_keys_are_printed():
    output = run(rtl_power())
    assert [line.split()[-2] for line in output.splitlines()[2:6]] == ["100.0%", "50.0%", "0.0%", "75.0%"]
    assert tomllib.loads(output[output.index("[run]") :]) == {
        "run": {"frames": 40},
        "cell": {"relays": 6, "subchannels": 4},
        "radio": {"bandwidth_mhz": 4},
        "primary": {"occupancy": "o.csv", "activity": 0.56},
    }


def test_one_recording_per_cluster_each_with_its_own_noise_floor(caplog):
    output = run(rtl_power(), hackrf_sweep(np.where(BUSY[:3], 10.0, 40.0)))
    assert written(clusters=2).activity(30).tolist() == [
        BUSY[:3].mean(axis=0).tolist(),
        (~BUSY[:3]).mean(axis=0).tolist(),
    ]
    assert "relay_activity = 0.42" in output
    assert "scan 1.csv has only 3 sweeps" in caplog.text


def test_levels_average_in_linear_power_and_the_repeated_bin_counts_once():
    level_db = record(row(100, [0, 0, 0, 10, 10]), Band(100, 101, 1)).level_db
    assert level_db.item() == pytest.approx(10 * np.log10(13 / 4))


def test_a_bin_across_an_edge_is_shared():
    level_db = record(row(100, [0, 10, 0, 0]), Band(100, 100.75, 2)).level_db
    assert level_db[0] == pytest.approx([10 * np.log10(12 / 3)] * 2)


def test_a_cropped_hop_has_a_spare_bin_and_is_centred():
    level_db = record(row(100, [20, 0, 0, 0, 10, 10]), Band(100, 101, 2)).level_db
    assert level_db[0] == pytest.approx(10 * np.log10([103 / 4, 13 / 4]))


@pytest.mark.parametrize("cell", ["nan", "-nan", "-nan(ind)", "-1.#J", "inf", ""])
def test_a_cell_without_a_reading_is_left_out(cell):
    assert record(row(100, [-7, cell, -7, -7]), Band(100, 101, 1)).level_db.item() == pytest.approx(-7)


def test_minus_infinity_among_readings_is_no_power_and_no_noise_floor():
    recording = record(row(100, ["-inf", "-inf", -30, -30]), Band(100, 101, 2))
    assert recording.level_db.tolist() == [[-np.inf, -30]]
    assert recording.floor.level_db == pytest.approx(-30)


def test_a_subchannel_without_a_reading_keeps_its_state(caplog):
    levels = LEVELS.copy()
    levels[0, 0] = levels[1, 3] = levels[1, 1] = np.nan
    run(rtl_power(levels))
    assert written().activity(40)[0].tolist() == [1, 0.25, 0, 1]
    assert "no reading in 2 of 4 sweeps" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("tool", [rtl_power, hackrf_sweep, soapy_power])
def test_a_recording_stopped_at_any_character_gives_only_true_levels(tool, caplog):
    text = tool()
    for end in range(len(tool(LEVELS[:3])), len(text)):
        level_db = record(text[:end]).level_db
        assert len(level_db) >= 3
        np.testing.assert_allclose(level_db, LEVELS[: len(level_db)], err_msg=text[:end])
    assert not caplog.messages


def test_a_damaged_row_is_skipped_and_does_not_join_two_sweeps(caplog):
    lines = rtl_power().splitlines(keepends=True)
    lines[4] = lines[4][:30] + "\n"
    expected = LEVELS.copy()
    expected[1, 0] = np.nan
    np.testing.assert_allclose(record("".join(lines)).level_db, expected)
    assert "scan.csv, line 5: " in caplog.text


def test_noise_from_single_ffts_reads_as_idle():
    noise_db = 10 * np.log10(np.random.default_rng(1).exponential(size=(50, 200))) - 70
    recording = record("".join(row(100, sweep, 4, 20_000) for sweep in noise_db))
    assert recording.floor.level_db == pytest.approx(-70, abs=2)
    assert recording.level_db.max() < recording.floor.level_db + 6


def test_an_always_occupied_band_is_warned_of_and_an_absolute_threshold_finds_it(caplog):
    loud = rtl_power(np.full((3, 4), 5.0))
    assert "100.0%" not in run(loud, out="")
    assert "always occupied" in caplog.text
    assert "no subchannel ever switches" in caplog.text
    assert not Path("o.csv").exists()
    caplog.clear()
    run(loud, flags="--threshold-db -30 --above-noise-db 6")
    assert written().busy.all()
    assert "always occupied" not in caplog.text


@pytest.mark.parametrize(
    ("flags", "busy"),
    [
        ("--threshold-db -19", False),
        ("--threshold-db -21", True),
        ("--above-noise-db 31", False),
        ("--above-noise-db 29", True),
        ("--above-noise-db 29 --threshold-db 0", True),
    ],
)
def test_thresholds(flags, busy):
    run(rtl_power(), flags=flags)
    assert written().busy.any() == busy


@pytest.mark.parametrize(
    ("band", "warning"),
    [(Band(100, 104.4, 4), "only part of subchannel 3"), (Band(100, 104, 32), "wider than the subchannels")],
)
def test_a_band_that_fits_badly_is_warned_of(band, warning, caplog):
    record(rtl_power(), band)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("texts", "options", "cause"),
    [
        ([rtl_power()], {"band": "90 95"}, "covers 100 to 104 MHz"),
        ([rtl_power()], {"band": "100 108"}, "half of subchannels 2, 3"),
        ([rtl_power()], {"band": "104 100"}, "--band-mhz"),
        ([rtl_power()], {"band": "100e6 104e6"}, "in MHz"),
        ([rtl_power()], {"flags": "--threshold-db nan"}, "--threshold-db"),
        ([rtl_power()], {"flags": "--above-noise-db -30"}, "--above-noise-db"),
        ([rtl_power()], {"flags": "--frames-per-sweep 1000000000"}, "lower --frames-per-sweep"),
        ([rtl_power()], {"flags": "absent.csv"}, "absent.csv: no such file"),
        ([rtl_power()], {"out": "--out absent/o.csv"}, "does not exist"),
        ([rtl_power()] * 2, {"flags": "--relays 6"}, "2 recordings do not fit --relays 6"),
        ([rtl_power(np.full((2, 4), -np.inf))], {}, "the band has no readings"),
        ([bytes(5000)], {}, "not a recording"),
        ([""], {}, "not a recording"),
        (["# soapy_power output\n470000000.0 -104.5\n"], {}, "-F rtl_power"),
        (["2024-1-5, 9:3:7, 462.000, 470.000, 500000.0, 16" + ", -104.68" * 16 + "\n"], {}, "look like MHz"),
        (["x_m,y_m\n1,2\n"], {}, "not a recording"),
        ([row(100, [1, 2])], {}, "line 1: the row has 2 levels, but its frequencies need 4"),
        ([rtl_power() + row(100, [1, 2]) * 5], {}, "5 of 21 rows are damaged"),
        ([row(100, [1, "loud", 1, 1])], {}, "line 1: 'loud'"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(texts, options, cause):
    with pytest.raises(InputError, match=cause):
        run(*texts, **options)
    assert not Path("o.csv").exists()


def test_an_existing_file_is_kept():
    Path("o.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        run(rtl_power())
    assert Path("o.csv").read_text() == "mine"


def test_a_full_disk_leaves_no_partial_file(monkeypatch):
    class Full(io.FileIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    plain_open = Path.open
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, mode, **options: Full(path, mode) if mode == "x" else plain_open(path, mode, **options),
    )
    with pytest.raises(RunError, match="No space left"):
        run(rtl_power())
    assert not Path("o.csv").exists()


@pytest.mark.parametrize("limit", [100, 400])
def test_a_file_too_large_for_a_run_is_not_written(limit, monkeypatch):
    monkeypatch.setattr(detection, "MAX_OCCUPANCY_BYTES", limit)
    with pytest.raises(InputError, match="would exceed the limit"):
        run(rtl_power())
    assert not Path("o.csv").exists()


def test_a_long_recording_is_streamed(monkeypatch):
    monkeypatch.setattr(levels, "_BATCH_CHARACTERS", 10_000)
    path = Path("long.csv")
    path.write_text("".join(row(100, np.repeat(sweep, 100), 4, 10_000) for sweep in LEVELS) * 200)
    tracemalloc.start()
    try:
        recording = read_recording(path, BAND)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(recording.level_db, np.tile(LEVELS, (200, 1)))
    assert peak_bytes < path.stat().st_size / 2
