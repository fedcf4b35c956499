"""The runs and sweeps that the tests report on, and a reader of pages."""

import json
import math
import re
from collections import Counter
from html.parser import HTMLParser
from unittest import mock

from cogrelay import Scenario, simulate, sweep
from cogrelay.folders import write_report
from cogrelay.sweeps.journal import JOURNAL
from cogrelay.sweeps.workers import CallingProcess
from common.system.text import Source

SCRIPT = "<script>document.title='ran'</script>"
NAMES = [SCRIPT, "=2+2", r"$\nonsense{$", '東京 & "co"']
FAULTS = {
    "run.frames": 120,
    "faults.grant_loss": 0.1,
    "faults.outages": [{"relay": 3, "start": 20, "stop": 50}, {"relay": 1, "start": 90, "stop": 500}],
}
SMALL = Scenario().replace({"run.frames": 40, "cell.relays": 2, "cell.users_per_relay": 1, "cell.direct_users": 2})
DRIVE_SITE = b"""name,role,x_m,y_m,power_dbm,subchannel
,relay,3000,0,,
,relay,0,3000,,
farm,user,3000,300,,
town,user,300,0,,
mic,primary,3000,400,17,1
TV,primary,60000,0,60,
"""
DRIVE_TRACKS = b"time_s,user,x_m,y_m\n0,car,3000,200\n0.5,car,200,3000\n0.2,bus,0,-500\n0.4,bus,0,-900\n"
DRIVE = Scenario().replace(
    {
        "run.frames": 100,
        "cell.users": Source("site.csv", DRIVE_SITE),
        "mobility.trace": Source("tracks.csv", DRIVE_TRACKS),
        "mobility.time_to_trigger_ms": 20,
        "primary.coherence_frames": 3,
        "radio.power_dbm": 60,
        "radio.shadowing_db": 0,
        "traffic.model": "poisson",
        "control.bits_per_symbol": 1,
    }
)
VARY = {"primary.activity": [0.3, 0.1, 1.0], "scheduler.priorities": [[1.0], [1.0, 2.0]]}


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.pictures, self.rows, self.text = Counter(), [], [], [], ""
        self._in_cell = False
        self.feed(html)

    @classmethod
    def of(cls, path):
        return cls(path.read_text(encoding="utf-8"))

    def bare_units(self):
        """Each bit/s/Hz that does not say of what."""
        return re.findall(r".{20}bit/s/Hz(?! of one subchannel| (?:of|over) the whole band)", self.text)

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self.pictures += [value for name, value in attrs if name == "alt"]
        self._in_cell = tag == "td"
        if tag == "tr":
            self.rows.append([])
        if tag == "td":
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data.strip()


def report(folder, frame=None):
    return Parsed.of(write_report(folder, frame))


def run(folder, changes):
    simulate(Scenario().replace({"run.frames": 30, **changes}), out=folder, trace=True)
    return folder


def site_run(folder):
    """Odd names, users at 0 m and at 50 km, and empty clusters."""
    places = ["0,0", "50000,0", "1000,500", "3000,100"]
    rows = ['"{}",{}\n'.format(name.replace('"', '""'), place) for name, place in zip(NAMES, places, strict=True)]
    (folder / "site.csv").write_text("name,x_m,y_m\n" + "".join(rows), encoding="utf-8")
    return run(folder / "<b>run & more", {"cell.users": folder / "site.csv", "traffic.model": "poisson"})


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes))


def sweep_here(scenario, **arguments):
    """In this process, for a worker takes longer to start than these runs take."""
    with mock.patch("cogrelay.sweeps.api.open_workers", return_value=CallingProcess()):
        return sweep(scenario, **arguments)


def small_sweep(folder):
    sweep_here(SMALL, vary=VARY, schemes=["decentralized", "ssa"], drops=3, out=folder)
    return folder


def spoil(folder, failed=(), kept=math.inf):
    entries = [json.loads(line) for line in (folder / JOURNAL).read_text().splitlines()]
    for entry in entries:
        if entry["run"] in failed:
            entry["outcome"] |= {"status": "failed", "error": SCRIPT}
    (folder / JOURNAL).write_text("".join(json.dumps(entry) + "\n" for entry in entries if entry["run"] < kept))
