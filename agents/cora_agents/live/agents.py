"""The agents with what only live use needs: a state to store, and no slow work in a call."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cora_agents.adaptive import Adaptive
from cora_agents.base import Agent
from cora_agents.paper.ooqra import OOQRA
from cora_agents.paper.roqra import ROQRA
from cora_agents.planning.sharing import choose
from cora_gym import Observation
from cora_gym.utils.checks import Array

State = dict[str, Array]  # The names are a stored format.


class Live(Agent):
    """It has one trial. Its state has two parts, since each process keeps its own prices."""

    has_refits = False
    defers_refits = False  # Whether `decide` leaves them to a call of `refit`.

    def learned(self) -> State:
        """What answers and refits have changed."""
        raise NotImplementedError

    def decided(self) -> State:
        """What deciding has changed."""
        return {}

    def state(self) -> State:
        return self.learned() | self.decided()

    def restore(self, state: State) -> None:
        for name, own in self.state().items():
            if (state[name].shape, state[name].dtype) != (own.shape, own.dtype):
                raise ValueError(f"{name} does not fit this agent")
            own[...] = state[name]

    def point(self, view: Observation, choice: Array, after: Array) -> Array:
        """Where it takes a user to be, (D,), who has its choice and so is really at `after`."""
        return after

    def refit_due(self) -> bool:
        return False

    def refit(self) -> bool:
        """Refit if that is due, and say whether it was."""
        return False

    def load_kernels(self) -> None:
        """Have ready those that a first decision does not need, but a later one may."""


class LiveOOQRA(Live, OOQRA):
    def learned(self) -> State:
        names = "center", "per_spread", "w", "covariance"
        return {name: getattr(self._classifier, name) for name in names}


class LiveROQRA(LiveOOQRA, ROQRA):
    def decided(self) -> State:
        return {"effects": self._effects, "units": self._units, "largest": self._largest}

    def point(self, view: Observation, choice: Array, after: Array) -> Array:
        return np.asarray(self._granted(view, choice[None, None])[0, 0])


class LiveAdaptive(Live, Adaptive):
    has_refits = True
    _planning: Iterator[None] | None = None

    def learned(self) -> State:
        state = self._learner.state()
        return {name: value for name, value in state.items() if not name.startswith("users.")}

    def decided(self) -> State:
        return self._learner.memory.users_state() | self._pacing.state()

    def restore(self, state: State) -> None:
        self._learner.restore(state)
        self._pacing.restore(state)

    def refit_due(self) -> bool:
        return bool(self._learner.refit_due().any())

    def refit(self) -> bool:
        return self._learner.refit()

    def load_kernels(self) -> None:
        choose(np.ones((1, 1, 1)), np.ones((1, 1, 1, 1)), *np.zeros((2, 1, 1)))  # A full slot.
        curves = self._learner.ensemble.curves
        x = np.ones((1, curves.axes.shape[1], 1))
        curves.predict(x, np.zeros(1, np.int64), np.full((1, 1), 0.5))

    def _refit(self) -> None:
        if not self.defers_refits:
            self.refit()

    def _look_ahead(self, view: Observation, due: bool) -> None:
        """With a journal, the work is spread over the next calls."""
        if not self.defers_refits:
            super()._look_ahead(view, due)
        elif due or self._planning:
            steps = self._planning or self._plan(view, gradual=True)
            self._planning = None if next(steps, "done") else steps
            self._pacing.quote(view)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_planning": None}  # A generator cannot be copied.


AGENTS: dict[str, type[Live]] = {"adaptive": LiveAdaptive, "ooqra": LiveOOQRA, "roqra": LiveROQRA}
