import shutil
import tomllib

import pytest
import tomli_w

from channel_oracle.inputs.site import SitePrimary
from channel_oracle.scenario.model import primaries_of, sensing_samples, users_in
from cogrelay import InputError, load_result
from common.system.text import Source
from tests.support import ROOT, scenario, warnings_about

HEADER = "name,role,x_m,y_m,power_dbm,subchannel,activity\nmast,bs,100,0\nfarm,,900,0\n"
MICROPHONE = "mic,primary,400,300,10,2,0.1\n"


def with_rows(rows, **changes):
    return scenario(cell__users=Source("site.csv", (HEADER + rows).encode()), **{"radio__power_dbm": 46, **changes})


def test_primary_rows_are_not_users():
    cell = with_rows(MICROPHONE + "TV,Primary user,60100,0,80,,\n")
    assert primaries_of(cell) == (
        SitePrimary("mic", 300, 300, 10, 2, 0.1),
        SitePrimary("TV", 60_000, 0, 80, None, None),
    )
    assert (users_in(cell), list(warnings_about(cell))) == (1, [])
    assert sensing_samples(cell) == pytest.approx(0.1e-3 * 2.5e6)


def test_without_a_primary_row_its_columns_may_hold_anything():
    (warning,) = warnings_about(with_rows("runner,,500,0,high,A,jogging\n"))
    assert "'power_dbm', 'subchannel' and 'activity' are ignored" in warning


@pytest.mark.parametrize(
    ("rows", "changes", "cause"),
    [
        ("mic,primary,1,1,,0,\n", {}, "line 4: a primary user needs power_dbm"),
        ("mic,primary,1,1,10,0,30\n", {}, "line 4: activity is 30"),
        (MICROPHONE, {"cell__subchannels": 2}, "on subchannel 2, but cell.subchannels = 2"),
        (MICROPHONE * 8 + "TV,primary,1,1,80,,\n", {}, "9 primary users on subchannel 2"),
        ("".join(f"a,pu,1,1,10,{n},\n" for n in range(65)), {"cell__subchannels": 65}, "65 primary users"),
        (MICROPHONE, {"primary__sensing_ms": 5}, "fills the frame"),
        (MICROPHONE, {"primary__sensing_ms": 1e-4}, "only 0.25 of a sample.* at least 0.0004"),
        (MICROPHONE, {"primary__occupancy": Source("o.csv", b"")}, "Use one of the two"),
    ],
    ids=lambda value: value if isinstance(value, str) and "," not in value else "",
)
def test_what_cannot_be_used_is_refused(rows, changes, cause):
    with pytest.raises(InputError, match=cause):
        with_rows(rows, **changes)


def test_the_limits_themselves_are_allowed():
    assert len(primaries_of(with_rows(MICROPHONE * 8, primary__sensing_ms=0.0004))) == 8


def test_the_power_that_the_snr_implies_is_stated():
    (warning,) = warnings_about(with_rows(MICROPHONE, radio__power_dbm=None))
    assert "69 dBm" in warning


def test_results_of_a_release_that_read_a_primary_row_as_a_user_still_open(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "format1" / "run", tmp_path / "run")
    saved = tomllib.loads((folder / "scenario.toml").read_text())
    saved["cell"]["users"] = "site.csv"
    (folder / "scenario.toml").write_text(tomli_w.dumps(saved))
    (folder / "site.csv").write_text("role,x_m,y_m\nuser,900,0\nprimary,400,300\n")
    cell = load_result(folder).scenario
    assert (users_in(cell), primaries_of(cell)) == (2, ())
