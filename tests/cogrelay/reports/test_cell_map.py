import numpy as np

from cogrelay import simulate
from cogrelay.reports import user_figures
from common.system.text import Source
from tests.support import scenario


def test_the_map_shows_the_sites_own_relays_and_is_cut_to_a_small_site():
    text = "role,easting,northing\nbs,5000,7000\nrelay,5000,7900\nrelay,4400,7000\nuser,5300,7100\n"
    picture = user_figures.cell_map(simulate(scenario(run__frames=2, cell__users=Source("s", text.encode()))))
    axes = picture.figure.axes[0]
    (relays,) = (line for line in axes.lines if line.get_label() == "relay")
    np.testing.assert_allclose(relays.get_xydata(), [[0, 0.9], [-0.6, 0]])
    assert 0.9 < axes.get_ylim()[1] < 1.5
    assert axes.get_ylabel() == "North of the BS (km)"
    assert "easting 5000, northing 7000" in picture.caption
