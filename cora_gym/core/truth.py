"""The distribution of a user's answer, given where an allocation has left them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from cora_gym.core.outcome import Outcome
from cora_gym.utils.checks import Array


class Drawn(NamedTuple):
    """What n users answered, with its distribution. Each is (n,)."""

    chances: Array  # of a complaint
    values: Array
    means: Array  # of the values


class Truth(ABC):
    """A scenario's `complaint`, where answers have a value. For yes or no, a function is enough.

    The methods take (n, D) features, and `progress` if `_function` does.
    """

    @property
    @abstractmethod
    def _outcome(self) -> Outcome:
        """The kind of answer."""

    @property
    def _function(self) -> Any:
        """The function whose parameters say whether the truth changes over time."""
        return None

    @abstractmethod
    def __call__(self, features: Array, **progress: Array) -> Array:
        """The probability of a complaint, (n,)."""

    @abstractmethod
    def _means(self, features: Array, **progress: Array) -> Array:
        """The expected value of the answer, (n,)."""

    @abstractmethod
    def _draw(self, draws: Array, features: Array, **progress: Array) -> Drawn:
        """Answers for draws from U[0, 1), (n,). Just those under the chance are complaints."""
