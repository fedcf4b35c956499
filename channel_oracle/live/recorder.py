"""The recorder of a live run. It also moves packets between the devices and the bridge, and saves the replay."""

import contextlib
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol

import msgspec
import tomli_w

from channel_oracle.core import OracleCore
from channel_oracle.live.bridge import Bridge
from channel_oracle.live.journal import Journal
from channel_oracle.live.network import CORE, LIVE, Network
from channel_oracle.pace import Pace
from channel_oracle.results.folder import cannot_write, replace_file, write_json
from channel_oracle.results.record import FrameRecord
from channel_oracle.results.recorder import Recorder
from common.errors import RunError
from common.protocol.messages import Status


class Port(Protocol):
    """The interface of `Device`, which tests replace with lists."""

    refused: int
    waits: list[float]

    def read(self) -> list[bytes]: ...
    def write(self, packets: Iterable[bytes]) -> None: ...
    def overflowed(self) -> int: ...
    def close(self) -> None: ...


def _append(path: Path, rows: bytes) -> None:
    """Add all the rows or none. Raises RunError."""
    size = None
    try:
        with path.open("ab") as file:
            size = file.tell()
            file.write(rows)
    except OSError as error:
        if size is not None:
            with contextlib.suppress(OSError):
                os.truncate(path, size)
        raise cannot_write(path, error) from None


class LiveRecorder(Recorder):
    """The saved scenario replays the frames in the summary, or those in the checkpoint if the oracle was killed."""

    def __init__(
        self,
        core: OracleCore,
        folder: Path,
        network: Network,
        ports: Mapping[int, Port],
        *,
        trace: bool = False,
        pace: Pace | None = None,
    ) -> None:
        assert core.mobiles.queues is not None
        self._folder, self._network, self._ports = folder, network, ports
        self._bridge = Bridge(
            core.mobiles.queues, network.mobiles, core.scenario.run.frame_ms, core.topology.is_present
        )
        self._journal = Journal(core.scenario, is_plugin=core.scheme.is_plugin)
        self._warned: set[str] = set()
        self._can_save = True
        super().__init__(core, folder, engine="sockets", trace=trace, pace=pace)

    def exchange(self) -> None:
        """Call it when a frame is due. It writes before it reads, so the kernel's immediate replies join this frame."""
        for end, packets in self._bridge.release().items():
            self._ports[end].write(packets)
        sent = {end: port.read() for end, port in self._ports.items()}
        self._journal.add_offers(self._bridge.accept(sent, self._ports[CORE].waits))

    def note_opening(self) -> None:
        """Call it once the frame's observations are sent."""
        self._journal.note_opening(self._core.down)

    def add_frame(self, record: FrameRecord, opened_s: float, completed_s: float) -> None:
        self._bridge.close_frame()
        self._journal.close_frame(record.status)
        super().add_frame(record, opened_s, completed_s)
        if record.frame == 0:
            write_json(self._folder / LIVE, self._network.described())

    def _save_replay(self) -> None:
        """Save the new arrivals and the scenario. After one failure it stops, because rows are then missing."""
        if self._can_save:
            self._can_save, tables = False, self._journal.tables()
            _append(self._folder / tables["traffic"]["arrivals"], self._journal.take_rows())
            replace_file(self._folder / "scenario.toml", tomli_w.dumps(tables))
            self._can_save = True

    def _checkpoint(self) -> None:
        self._save_replay()
        super()._checkpoint()
        for warning in self._journal.warnings():
            if warning not in self._warned:
                self._warned.add(warning)
                logging.getLogger("cogrelay").warning(warning)

    def _run_warnings(self) -> list[str]:
        return super()._run_warnings() + self._journal.warnings()

    def _summary(self, status: Status, error: str | None) -> dict[str, Any]:
        live = {
            "mobiles": self._bridge.metrics(),
            "unroutable": self._bridge.unroutable,
            "overflowed": sum(port.overflowed() for port in self._ports.values()),
            "refused": sum(port.refused for port in self._ports.values()),
            "exact_frames": self._journal.exact_frames if self._can_save else 0,
        }
        return super()._summary(status, error) | {"live": live}

    def finish(self, status: Status, error: str | None = None) -> dict[str, Any]:
        try:
            self._save_replay()
        except RunError as failure:
            status, error = "failed", error if status == "failed" else str(failure)
        summary = super().finish(status, error)
        for port in self._ports.values():
            port.close()
        return summary


def live_recorder(core: OracleCore, folder: Path, encoded: str, *, trace: bool, pace: Pace | None) -> LiveRecorder:
    """Open the devices of the network that the launcher made. `encoded` is its JSON. Raises RunError."""
    from channel_oracle.live.devices import Device, TimedDevice  # only Linux can import it

    network = msgspec.json.decode(encoded, type=Network)
    devices = {end: (TimedDevice if end == CORE else Device)(network.namespace_of(end)) for end in network.ends}
    return LiveRecorder(core, folder, network, devices, trace=trace, pace=pace)
