"""What the ensemble asks of a member."""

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
    logistic: Array  # the parameters of the first member, from which others can start
    warm: bool  # whether the member's parameters hold an earlier fit
    turn: int  # goes up by one with each fit and each member, so that members can take turns
    contending: bool  # whether its held-out loss is near enough to the best to repay more work
    rng: np.random.Generator
    logistic_suffices: bool = False  # whether the first member predicts about as well as any


@dataclass(frozen=True)
class Member(ABC):
    """A model of the complaint probability. It holds settings; the ensemble keeps its state."""

    name: str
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

        Otherwise it returns its penalised training loss, which sets its first weight.
        """

    @abstractmethod
    def predict(self, parameters: Array, x: Array) -> Array:
        """The probability, (n,), at x, (D + 1, n): the standardised features, and then ones."""

    @abstractmethod
    def add_to(self, graph: Graph, parameters: list[float], inputs: list[int]) -> int:
        """Write `predict` into the graph that a search evaluates, and return its node.

        `inputs` are the nodes of the rows of x.
        """
