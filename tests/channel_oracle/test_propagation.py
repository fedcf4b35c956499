"""The shadowing field, real units, and the gains of located primary users."""

import math

import numpy as np
import pytest
from scipy import stats

from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.link_budget import link_budget
from channel_oracle.truth.shadowing import ShadowingFields
from tests.channel_oracle.cells import history_of
from tests.support import scenario


def fields(count, seed=1):
    return ShadowingFields(seed, "shadowing field", np.arange(2.0 * count).reshape(-1, 2), 50.0)


def test_a_field_is_standard_normal_and_independent_of_other_stations():
    values = fields(3).along(np.random.default_rng(1).uniform(-5000, 5000, (1, 4000, 2)))[0]
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    np.testing.assert_allclose(np.cov(values.T), np.eye(3), atol=0.07)


@pytest.mark.parametrize("distance_m", [10, 25, 50, 100, 300])
def test_the_correlation_falls_exponentially(distance_m):
    generator = np.random.default_rng(1)
    here, angle = generator.uniform(-5000, 5000, (1000, 2)), generator.uniform(0, 2 * np.pi, 1000)
    there = here + distance_m * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    values = fields(10).along(np.array([here, there]))
    assert np.corrcoef(values.reshape(2, -1))[0, 1] == pytest.approx(math.exp(-distance_m / 50), abs=0.04)


def test_the_value_at_a_place_does_not_depend_on_the_way_there():
    out = np.linspace([(-20, 7), (400, 400)], [(90, -30), (401, 400)], 200)
    walked = fields(2)
    there, back = walked.along(out), walked.along(out[::-1])
    np.testing.assert_allclose(back[::-1], there, atol=1e-12)
    np.testing.assert_allclose(fields(2).along(out[None, 77, :1])[0, 0], there[77, 0], atol=1e-12)
    assert np.abs(np.diff(there, axis=0)).max() < 0.3
    assert not np.isin(fields(2, seed=2).along(out), there).any()


def test_adding_or_reordering_relays_changes_no_other_link(file):
    def gains(*relays):
        rows = "".join(f"relay,{place}\n" for place in relays)
        site = file(f"role,x_m,y_m\n{rows}user,500,100\nuser,3300,200\n")
        drop = make_drop(scenario(cell__users=site, radio__shadowing_distance_m=50))
        return [drop.gain[relays.index("3000,0")], *drop.gain[-2:], *drop.bs_gain]

    assert gains("3000,0") == gains("0,3000", "3000,0") == gains("3000,0", "-3000,0", "0,3000")


def test_power_in_dbm_gives_the_snr_of_the_link_budget():
    assert link_budget(scenario()).bs_power_dbm == pytest.approx(69.4, abs=0.05)
    cell = scenario(radio__power_dbm=46, radio__noise_figure_db=7, radio__shadowing_db=0, radio__bandwidth_mhz=20)
    drop = make_drop(cell)
    received_dbm = 46 - 128.1 - 37.6 * np.log10(np.hypot(*drop.position_m.T) / 1e3)
    np.testing.assert_allclose(10 * np.log10(drop.power_bs / 4 * drop.bs_gain), received_dbm + 174 - 73.0103 - 7, 1e-5)


SITE = "name,role,x_m,y_m,power_dbm\n,relay,3000,0,\ncar,user,100,0,\nmic,primary,3000,400,17\n"


def test_a_moving_user_hears_a_primary_user_as_the_path_loss_predicts(file):
    track = file("time_s,user,x_m,y_m\n0,car,3000,500\n0.1,car,3000,1400\n", "track.csv")
    states, _ = history_of(scenario(cell__users=file(SITE), mobility__trace=track, radio__shadowing_db=0), 21)
    noise_dbm = -174 + 10 * math.log10(2.5e6) + 9
    for state, distances_km in ((states[0], [0.4, 0.1]), (states[20], [0.4, 1.0])):
        expected_db = 17 - 128.1 - 37.6 * np.log10(distances_km) - noise_dbm
        np.testing.assert_allclose(10 * np.log10(state.primary_snr[:, 0]), expected_db)


def test_a_relay_and_a_primary_user_have_the_same_shadowed_gain_both_ways(file):
    cell = scenario(cell__users=file(SITE))
    (shadowed,), (plain,) = (history_of(each, 1)[0] for each in (cell, cell.replace({"radio.shadowing_db": 0})))
    assert shadowed.primary_snr[0] == pytest.approx(shadowed.primary_gain[1] * make_drop(cell).primaries[0].power)
    assert not np.isclose(shadowed.primary_gain, plain.primary_gain).any()
