"""The Gymnasium environment. It pauses the cell in each frame until a learner has chosen one node's weights."""

import logging
import os
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.file import load_scenario
from channel_oracle.scenario.model import Scenario, moves
from channel_oracle.scenario.warnings import warnings_about
from cogrelay.rl.digest import PicklableSha256
from cogrelay.rl.spaces import Features, columns_of, factors_of, features_of
from cogrelay.rl.steering import SteeredBaseStation, SteeredRelay
from cogrelay.runs.engine import Cell
from cogrelay.runs.simulate import checked_scenario
from cogrelay.schemes.plugins import GivenPlugins, Plugins, read_plugins
from common.arrays import Floats
from common.compiler.kernels import load_kernels
from common.errors import InputError
from common.protocol.messages import BS, Observation, Outbox
from common.scheduling.agent_core import AgentCore
from common.scheduling.view import View

Info = dict[str, Any]
_SEEDS = 2**63  # the number of values that run.seed can have


class CellEnv(gymnasium.Env[Features, ArrayLike]):
    """A step is a frame, and an episode is a run of the scenario. `reset(seed=s)` sets `run.seed`.

    `reward` is called with the step's `info`. The environment can be copied or pickled between any two steps.
    See docs/learning.md for the observation, the action and `info`.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        node: str = "rs1",
        reward: Callable[[Info], float] | None = None,
        plugins: GivenPlugins = (),
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:  # after a TypeError, training libraries try again without render_mode
            raise TypeError(f"render_mode = {render_mode!r}: this environment draws nothing")
        if reward is not None and not callable(reward):
            raise InputError(f"reward = {reward!r}: wanted a function of a step's info")
        is_file = isinstance(scenario, str | os.PathLike)
        self._scenario = load_scenario(scenario) if is_file else checked_scenario(scenario)  # type: ignore[arg-type]
        self._node, self._reward, self._plugins = node, reward, Plugins(read_plugins(plugins), option="`plugins`")
        users, subchannels = self._checked_users(), self._scenario.cell.subchannels
        self.observation_space = Box(-1.0, 1.0, (users, columns_of(subchannels)), np.float32)
        self.action_space = Box(-1.0, 1.0, (users,), np.float32)
        self._shape = (users, columns_of(subchannels))
        self._factors: Floats | None = None
        self._opened: Outbox | None = None  # the observations of the frame that waits for an action

    def _checked_users(self) -> int:
        """How many users the node has, if it can learn in this scenario."""
        scenario, node = self._scenario, self._node
        scheme = self._plugins.find(scenario.scheduler.scheme)
        if scheme.is_centralized:
            raise InputError(
                f'scheduler.scheme = "{scheme.name}" makes all decisions in one place, so no node can learn'
            )
        if moves(scenario):
            raise InputError(
                "users cannot move in a Gymnasium environment, because its spaces need a fixed set of users"
            )
        load_kernels()
        welcomes = Cell(scenario, self._plugins).oracle.welcomes
        users = {name: sum(welcome.cluster_sizes) for name, welcome in welcomes.items() if sum(welcome.cluster_sizes)}
        if not isinstance(node, str) or node not in users:
            raise InputError(f"node = {node!r}: wanted a node that serves users in this cell: {', '.join(users)}")
        for warning in warnings_about(scenario, scheme):
            logging.getLogger("cogrelay").warning(warning)
        self._plugins.warn_if_unused([scheme.name])
        return users[node]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Features, Info]:
        super().reset(seed=seed)
        self._opened = None
        seed = int(self.np_random.integers(_SEEDS)) if seed is None else seed
        self._cell = cell = Cell(self._scenario.replace({"run.seed": seed}), self._plugins)
        cell.oracle.totals.digest = PicklableSha256()
        cell.start()
        self._core = self._steered_core()
        self._sum_log = float(np.log(self._averages()).sum())
        features, is_down = self._open_frame()
        return features, {"seed": seed, "down": is_down}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        load_kernels()  # in case this is another process

    def _steered_core(self) -> AgentCore:
        """A core takes its weights from `own_scheduler`, and its decisions from `scheduler`."""
        if self._node == BS:
            bs = self._cell.bs
            bs.own_scheduler = SteeredBaseStation(bs.own_scheduler, self._steer)
            bs.scheduler = SteeredBaseStation(bs.scheduler, self._steer)
            return bs
        relay = next(relay for relay in self._cell.relays if relay.name == self._node)
        relay.own_scheduler = SteeredRelay(relay.own_scheduler, self._steer)
        return relay

    def _steer(self, _: View) -> Floats | None:
        return self._factors

    def step(self, action: ArrayLike) -> tuple[Features, float, bool, bool, Info]:
        if self._opened is None:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        self._factors = factors_of(action, self._shape[0])
        opened, self._opened = self._opened, None
        info = self._info_of(self._cell.finish_frame(opened))
        oracle = self._cell.oracle
        if is_last := oracle.frame == self._scenario.run.frames:
            info["summary"] = oracle.totals.metrics()
        features, info["down"] = self._open_frame()  # also after the last frame, so a learner can estimate its value
        if is_last:
            self._opened = None
        reward = info["sum_log_change"] if self._reward is None else float(self._reward(info))
        return features, reward, False, is_last, info

    def _open_frame(self) -> tuple[Features, bool]:
        """Open the next frame. Returns the node's observation, which is zeros if it is down, and whether it is down."""
        self._opened = self._cell.oracle.open_frame()
        for receiver, message in self._opened:
            if receiver == self._node and isinstance(message, Observation):
                return features_of(self._core.observer.observe(message)), False
        return np.zeros(self._shape, np.float32), True

    def _averages(self) -> Floats:
        oracle = self._cell.oracle
        return oracle.mobiles.averages.average[oracle.drop.backhauls :].copy()

    def _info_of(self, record: FrameRecord) -> Info:
        drop, wait_ms = self._cell.oracle.drop, record.start.wait_ms
        before, self._sum_log = self._sum_log, record.sum_log_average
        return {
            "frame": record.frame,
            "sum_log_change": self._sum_log - before,
            "primary_collisions": record.outcome.interference.collisions,
            "goodput": record.goodput.copy(),
            "average": self._averages(),
            "wait_ms": np.zeros(len(drop.cluster)) if wait_ms is None else wait_ms[drop.backhauls :].copy(),
            "cluster": drop.cluster.copy(),
        }
