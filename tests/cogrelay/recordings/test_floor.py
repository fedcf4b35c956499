from pathlib import Path

import numpy as np
import pytest

from common.errors import InputError
from tests.cogrelay.recordings.scans import (
    duties,
    row,
    run,
    written,
)


def scan(first_mhz, level_db):
    """From [sweep, hop] levels, in hops of 1 MHz."""
    return "".join(
        row(first_mhz + hop, [f"{db:.2f}"] * 2, 1, 1e6) for sweep in level_db for hop, db in enumerate(sweep)
    )


def noise(sweeps, hops):
    return np.random.default_rng(1).uniform(-40.5, -39.5, (sweeps, hops))


def loaded_carrier(sweeps, hops):
    """Always on, at a level that follows its traffic."""
    return np.random.default_rng(2).uniform(-20, -4, (sweeps, hops))


@pytest.mark.parametrize(
    ("hops", "busy"), [(12, slice(4, 8)), (40, slice(0, 36)), (100, slice(2, 10))], ids=["narrow", "wide", "off centre"]
)
def test_an_always_busy_band_takes_its_floor_from_the_spectrum_next_to_it(hops, busy, caplog):
    level_db = noise(6, hops)
    level_db[:, busy] = loaded_carrier(6, hops)[:, busy]
    assert duties(run(scan(600, level_db), band="604 608")) == ["100.0%"] * 4
    assert "the noise floor is taken from there" in caplog.text


@pytest.mark.parametrize("tilt_db_per_mhz", [0.05, -0.05])
def test_a_receiver_that_is_quieter_far_away_does_not_make_an_idle_band_busy(tilt_db_per_mhz):
    level_db = noise(3, 400) + tilt_db_per_mhz * np.arange(400)
    assert duties(run(scan(400, level_db), band="604 608")) == ["0.0%"] * 4


def test_an_appended_scan_at_lower_gain_lends_no_floor():
    text = scan(600, noise(4, 4) - 20) + scan(604, noise(4, 4))
    assert duties(run(text, band="604 608")) == ["0.0%"] * 4


def test_a_recording_with_no_quiet_spectrum_gives_its_levels_but_no_duty_cycle(caplog):
    text = scan(604, loaded_carrier(100, 4))
    output = run(text, band="604 608", out="")
    assert duties(output) == ["unknown"] * 4
    assert float(output.splitlines()[2].split()[4]) == pytest.approx(-12, abs=2)
    assert "shows no noise floor" in caplog.text
    with pytest.raises(InputError, match=r"no noise floor.*--threshold-db"):
        run(text, band="604 608")
    assert not Path("o.csv").exists()
    assert duties(run(text, band="604 608", flags="--threshold-db -30")) == ["100.0%"] * 4


def test_a_carrier_that_fades_only_a_little_is_not_taken_for_noise():
    level_db = np.random.default_rng(3).normal([-8, -10, -11, -13], 2, (500, 4))
    assert duties(run(scan(604, level_db), band="604 608", out="")) == ["unknown"] * 4


def test_a_margin_that_was_asked_for_is_applied_to_a_doubtful_floor_with_a_warning(caplog):
    run(scan(604, loaded_carrier(100, 4)), band="604 608", flags="--above-noise-db 6")
    assert written().busy.any()
    assert "may be far too low" in caplog.text


def test_steady_carriers_of_unequal_strength_are_warned_of(caplog):
    run(scan(604, noise(6, 4) + np.array([30, 38, 30, 38])), band="604 608")
    assert "the noise floor comes from the band itself" in caplog.text


def test_a_mostly_busy_band_with_a_weak_signal_still_shows_its_floor():
    level_db = noise(100, 4) + 8 * (np.arange(100) % 5 > 0)[:, None]
    assert duties(run(scan(604, level_db), band="604 608")) == ["80.0%"] * 4


def test_a_signal_at_the_threshold_is_warned_of(caplog):
    run(scan(604, noise(20, 4) + np.array([0, 0, 5.6, 0])), band="604 608")
    assert "the duty cycle of subchannel 2 depends on the exact threshold" in caplog.text
