import numpy as np
import pytest

from cogrelay import load_result
from cogrelay.reports.cluster_figures import cluster_goodput
from cogrelay.reports.traffic_section import traffic_section
from tests.support import ROOT


@pytest.fixture(scope="module")
def blocks(queued):
    return traffic_section(queued).blocks


def test_the_delay_curve_has_the_mean_delay_under_it_and_the_losses_beside_it(queued, blocks):
    delays, fates = blocks[1].figure.axes
    delay_ms, longer = delays.lines[0].get_data()
    area_ms = np.diff(delay_ms) @ longer[:-1] / 100
    assert area_ms <= queued.summary["delay_mean_ms"] < area_ms * 17 / 16  # each delay is rounded down by under 1/16
    counts = [queued.summary[f"traffic_{fate}"] for fate in ("delivered", "dropped", "expired", "queued")]
    assert min(counts) > 0
    assert [bar.get_width() for bar in fates.patches] == pytest.approx(100 * np.array(counts) / sum(counts))


def test_the_whole_frames_of_format_2_are_drawn_as_they_were():
    picture = traffic_section(load_result(ROOT / "tests" / "data" / "format2" / "run")).blocks[1]
    delay_ms, longer = picture.figure.axes[0].lines[0].get_data()
    assert np.diff(delay_ms) @ longer[:-1] / 100 == pytest.approx(7.5)
    assert "whole frames" in picture.caption


def test_each_user_has_a_row(queued, blocks):
    table = blocks[-1]
    for heading, key in ("Rejected", "traffic_dropped"), ("99th percentile (ms)", "delay_p99_ms"):
        assert [float(row[table.header.index(heading)]) for row in table.rows] == [
            float(f"{x:.3g}") for x in queued.users[key]
        ]


def test_a_lost_relays_users_are_seen_to_suffer(queued, blocks):
    panels = cluster_goodput(queued).figure.axes
    for cluster, axes in enumerate(panels):
        mbps, edges, _ = axes.patches[0].get_data()
        total = queued.users["goodput_mbps"][queued.users["cluster"] == cluster].sum()
        assert np.average(mbps, weights=np.diff(edges)) == pytest.approx(total)
    assert not mbps[(edges[:-1] >= 20) & (edges[1:] <= 40)].any()
    for figure_axes in panels, blocks[2].figure.axes:
        shaded = [[set(path.vertices[:, 0]) for path in axes.collections[0].get_paths()] for axes in figure_axes]
        assert shaded == [[], [], [{20, 40}]]
    assert blocks[2].figure.axes[2].patches[0].get_data().values.max() == queued.frames["queued_cluster_2"].max()
