"""The oracle's own copy of each agent's view, against which it checks the agent's transmission."""

from channel_oracle.scenario.model import Scenario
from common.arrays import Floats
from common.protocol.messages import Observation, Welcome
from common.scheduling.observer import Observer


class AgentViews:
    """A view is computed only when it is needed. With `primary.memory`, this class also carries the priors forward.

    The oracle keeps the priors, so that an agent that restarts has nothing to restore.
    """

    def __init__(self, scenario: Scenario, welcomes: list[Welcome]) -> None:
        self._observers = [Observer(agent, welcome) for agent, welcome in enumerate(welcomes)]
        self._coherence_frames = scenario.primary.coherence_frames
        self.observations: list[Observation] = []
        self.priors: list[Floats] | None = None  # by agent, for the next frame that opens
        if scenario.primary.memory:
            self.priors = [observer.fusion.first_prior() for observer in self._observers]

    def open_frame(self, observations: list[Observation]) -> None:
        self.observations = observations

    def observer_of(self, agent: int) -> Observer:
        """The agent's observer, with the view of the open frame."""
        observer, observation = self._observers[agent], self.observations[agent]
        if observer.view.frame != observation.frame:
            observer.observe(observation)
        return observer

    def close_frame(self) -> None:
        if self.priors:
            observers = map(self.observer_of, range(len(self.priors)))
            self.priors = [observer.fusion.next_prior(self._coherence_frames) for observer in observers]
