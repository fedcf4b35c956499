import itertools

import numpy as np
import pytest

from cogrelay import simulate
from cogrelay.reports.cell_map import cell_map
from common.system.text import Source
from tests.support import scenario


def test_the_map_shows_the_sites_own_relays_and_is_cut_to_a_small_site():
    text = "role,easting,northing\nbs,5000,7000\nrelay,5000,7900\nrelay,4400,7000\nuser,5300,7100\n"
    picture = cell_map(simulate(scenario(run__frames=2, cell__users=Source("s", text.encode()))))
    axes = picture.figure.axes[0]
    (relays,) = (line for line in axes.lines if line.get_label() == "relay")
    np.testing.assert_allclose(relays.get_xydata(), [[0, 0.9], [-0.6, 0]])
    assert 0.9 < axes.get_ylim()[1] < 1.5
    assert axes.get_ylabel() == "North of the BS (km)"
    assert "easting 5000, northing 7000" in picture.caption


@pytest.mark.parametrize("changes", [{}, {"cell__inner_radius_m": 150, "cell__direct_users": 25}])
def test_labels_cover_neither_each_other_nor_a_user(changes):
    result = simulate(scenario(run__frames=1, **changes))
    figure = cell_map(result).figure
    figure.draw_without_rendering()
    axes = figure.axes[0]
    boxes = [text.get_window_extent() for text in axes.texts]
    assert {"rs1", "rs6"} <= {text.get_text() for text in axes.texts}
    assert len(boxes) > 30
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    dots = axes.transData.transform(np.stack([result.users["x_m"], result.users["y_m"]], axis=1) / 1e3)
    assert not any(box.count_contains(dots) for box in boxes)


def test_the_map_has_the_tracks_the_primary_users_and_who_hears_them(driving):
    near, whole, _ = cell_map(driving).figure.axes
    drawn = {each.get_label(): each for each in near.collections}
    car, bus = drawn["track"].get_segments()
    assert car.sum(axis=1) == pytest.approx(3.2, abs=1e-4)  # the road is x + y = 3.2 km
    assert not bus[:, 0].any()
    (handovers,) = (line.get_xydata() for line in near.lines if line.get_label() == "handover")
    assert handovers.sum(axis=1) == pytest.approx([3.2] * driving.summary["handovers"], abs=1e-4)
    # The microphone's SNR is 27 dB at the farm, 16 dB at the car's start, and -26 dB in the town.
    assert drawn["can hear mic"].get_offsets().tolist() == [[3.0, 0.3], [3.0, 0.2]]
    assert "nobody can hear TV" in drawn
    assert "mic" in {text.get_text() for text in near.texts}
    assert "TV" in {text.get_text() for text in whole.texts}


def test_a_label_is_kept_off_a_track():
    eastward = Source("tracks.csv", b"time_s,user,x_m,y_m\n0,car,-900,900\n0.1,car,900,900\n")
    cell = scenario(run__frames=20, cell__relays=0, cell__direct_users=1, mobility__trace=eastward)
    figure = cell_map(simulate(cell)).figure
    figure.draw_without_rendering()
    axes = figure.axes[0]
    (label,) = (text for text in axes.texts if text.get_text() == "car")
    road = axes.transData.transform(np.linspace((-0.9, 0.9), (0.8, 0.9), 500))
    assert not label.get_window_extent().count_contains(road)
