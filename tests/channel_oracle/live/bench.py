"""A live cell in one process, with lists for devices."""

from channel_oracle.live.journal import with_live_mobiles
from channel_oracle.live.network import Network, address_of
from channel_oracle.live.recorder import LiveRecorder
from channel_oracle.results.folder import claim_folder
from channel_oracle.scenario.file import load_scenario
from cogrelay.runs.engine import Cell, run_in_process
from common.limits import MAX_FRAMES
from tests.support import scenario

DIRECT, OUTER = 0, 2  # the second is served by rs1
SMALL = {"cell__relays": 2, "cell__direct_users": 2, "cell__users_per_relay": 2, "run__frames": MAX_FRAMES}


def packet(to, size_bytes=100, mark=0):
    return (b"\x45" + bytes(15) + address_of(to).packed + mark.to_bytes(4)).ljust(size_bytes, b"\xa5")


class Port:
    refused = 0
    waits = ()

    def __init__(self):
        self.sent, self.received = [], []

    def read(self):
        sent, self.sent = self.sent, []
        return sent

    def write(self, packets):
        self.received += packets

    def overflowed(self):
        return 0

    def close(self):
        pass


class Bench:
    def __init__(self, folder, mobiles=(DIRECT, OUTER), **changes):
        network = Network("bench", tuple(mobiles))
        live = with_live_mobiles(scenario(**SMALL | changes), network.mobiles)
        self.folder, self.cell = claim_folder(live, folder), Cell(live)
        self.ports = {end: Port() for end in network.ends}
        self.recorder = LiveRecorder(self.cell.oracle, folder, network, self.ports)

    def step(self, frames=1):
        for _ in range(frames):
            self.recorder.exchange()
            self.recorder.note_opening()
            self.recorder.add_frame(self.cell.step(), 0.0, 0.0)

    def replay(self):
        summary, _ = run_in_process(load_scenario(self.folder / "scenario.toml"))
        assert summary["status"] == "complete"
        return summary
