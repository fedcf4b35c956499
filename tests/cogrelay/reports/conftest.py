"""Results that several tests read, and none changes."""

import pytest
from matplotlib.figure import Figure

from cogrelay import load_result, simulate
from tests.cogrelay.reports.pages import DRIVE, FAULTS, SMALL, run, sweep_here

OVERLOAD = {
    "traffic.model": "poisson",
    "traffic.queue_packets": 30,
    "traffic.deadline_ms": 40,
    "primary.interference_db": 3,
}


@pytest.fixture
def unpainted(monkeypatch):
    """Painting is most of a report's cost."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


@pytest.fixture(scope="session")
def faulty(tmp_path_factory):
    return load_result(run(tmp_path_factory.mktemp("faults"), FAULTS))


@pytest.fixture(scope="session")
def queued(tmp_path_factory):
    """Traffic, buffers, sensing with memory and a real radio, and a relay that is lost for a time."""
    changes = {
        **OVERLOAD,
        "run.frames": 60,
        "traffic.rate_kbps": 8000,
        "scheduler.scheme": "buffered",
        "primary.memory": True,
        "radio.coding_gap_db": 3,
        "radio.max_bits_per_symbol": 10,
        "cell.subcarriers": 64,
        "faults.outages": [{"relay": 2, "start": 20, "stop": 40}],
    }
    return simulate(SMALL.replace(changes), out=tmp_path_factory.mktemp("queued"), trace=True)


@pytest.fixture(scope="session")
def driving(tmp_path_factory):
    """A car passes a microphone on its way from one relay to the other. A bus comes late, and control takes time."""
    return simulate(DRIVE, out=tmp_path_factory.mktemp("driving"), trace=True)


@pytest.fixture(scope="session")
def loaded(tmp_path_factory):
    """A sweep from a light load to too much."""
    return sweep_here(
        SMALL.replace({**OVERLOAD, "run.frames": 20}),
        vary={"traffic.rate_kbps": [1000, 8000]},
        schemes=["decentralized", "ssa"],
        drops=3,
        out=tmp_path_factory.mktemp("loaded"),
    )
