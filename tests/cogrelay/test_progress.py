"""Progress from Python, away from a terminal. The tutorial's test sees it in a notebook."""

import cogrelay
from cogrelay.sweeps import api
from cogrelay.sweeps.workers import CallingProcess
from tests.support import scenario


def test_progress_is_shown_only_when_asked_for(capsys, monkeypatch):
    monkeypatch.setattr(api, "open_workers", lambda *_: CallingProcess())
    small = scenario(run__frames=3, cell__relays=0)
    for call, last in (cogrelay.simulate, "3 of 3 frames\n"), (cogrelay.sweep, "1 of 1 runs\n"):
        call(small)
        assert capsys.readouterr() == ("", "")
        call(small, progress=True)
        assert capsys.readouterr().err.endswith(last)
