"""The runs and sweeps that the tests report on, and a reader of pages."""

import json
import math
import re
from collections import Counter
from html.parser import HTMLParser
from unittest import mock

from cogrelay import Scenario, simulate, sweep
from cogrelay.reports import write_report
from cogrelay.sweeps.journal import JOURNAL
from cogrelay.sweeps.workers import CallingProcess

SCRIPT = "<script>document.title='ran'</script>"
NAMES = [SCRIPT, "=2+2", r"$\nonsense{$", '東京 & "co"']
FAULTS = {
    "run.frames": 120,
    "faults.grant_loss": 0.1,
    "faults.outages": [{"relay": 3, "start": 20, "stop": 50}, {"relay": 1, "start": 90, "stop": 500}],
}
SMALL = Scenario().replace({"run.frames": 40, "cell.relays": 2, "cell.users_per_relay": 1, "cell.direct_users": 2})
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
