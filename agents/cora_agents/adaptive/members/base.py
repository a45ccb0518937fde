"""What the committee asks of a member."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cora_agents.adaptive.graph import Graph
from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array


class Training(NamedTuple):
    """What a member is given for one fit in one trial."""

    data: Data
    directions: Array  # (D,): 1 where resources raise a feature, -1 where they lower it, else 0
    offset: Array  # (n,): the logits of the blend for a residual member, else zeros
    logistic: Array  # the parameters of the first member, from which others can start
    warm: bool  # whether the member's parameters hold an earlier fit
    turn: int  # goes up by one with each fit and each member, so that members can take turns
    in_use: bool  # whether the member has had weight in the blend since the last fit
    rng: np.random.Generator
    logistic_suffices: bool = False  # whether the first member predicts about as well as any


@dataclass(frozen=True)
class Member(ABC):
    """A model of the complaint probability. It holds settings only; the committee keeps its state.

    The base members are fitted first, and blended. A residual member adds to the logit of that
    blend. All of them vote.
    """

    name: str
    residual: bool = False
    screened: bool = True  # It sees only the features that screening has chosen, or else all.

    @property
    def shape(self) -> tuple[int, int]:
        """Two sizes. Saved parameters are used only under the same name and shape."""
        return 0, 0

    @abstractmethod
    def parameter_count(self, features: int) -> int:
        """The length of its parameters; 0 if it sits out with this many features."""

    @abstractmethod
    def fit(self, parameters: Array, training: Training) -> float | None:
        """Update `parameters` in place. Returns None if the member sits out until the next fit.

        Otherwise a base member returns its penalised training loss, which sets its first vote.
        """

    @abstractmethod
    def predict(self, parameters: Array, x: Array, offset: Array) -> Array:
        """The probability, (n,), at x, (D + 1, n): the standardised features, and then ones."""

    def predict_each(
        self,
        parameters: Array,
        features: Array,
        trials: Array,
        asked: Array,
        x: Array,
        offset: Array,
    ) -> Array:
        """`predict` at (m, D + 1, P) points of the `asked` users, (m,), and else any finite number.

        `parameters`, (N, .), and the `features` that it sees, (N, D), have a row for each trial.
        """
        p = np.zeros_like(offset)
        for m in np.flatnonzero(asked).tolist():
            rows = np.append(features[trials[m]], True)
            own = parameters[trials[m], : self.parameter_count(int(rows.sum()) - 1)]
            p[m] = self.predict(own, x[m, rows], offset[m])
        return p

    def add_to(self, graph: Graph, parameters: list[float], inputs: list[int]) -> int | None:
        """Write `predict` into the graph, which is much faster in a search, and return its node.

        `inputs` are the nodes of the rows of x. None if it cannot be written as a graph.
        """
        return None
