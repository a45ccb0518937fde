"""The scores of a world, by their names in tables, and the objective among them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cora_gym import Scenario
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.core.sampling import expected
from cora_gym.utils.checks import Array, finite


class Measure(NamedTuple):
    """A score's name, its key in the result of a trial, and its columns in a table."""

    name: str
    key: str
    column: str
    low: str
    high: str
    decimals: int | None  # None where its size is not known beforehand

    def style(self, size: float) -> str:
        """The format of scores up to this size. One of unknown size gets four digits."""
        if self.decimals is not None:
            return f"{{:.{self.decimals}f}}"
        digits = int(np.floor(np.log10(abs(size)))) + 1 if size and np.isfinite(size) else 1
        return f"{{:.{max(4 - digits, 0)}f}}"


# By the name of the outcome, which is also that of the objective.
MEASURES = {
    "complaint": Measure("complaint rate", "rate", "complaint_rate", "ci_low", "ci_high", 4),
    "rating": Measure("mean rating", "rating", "mean_rating", "rating_low", "rating_high", 3),
    "outcome": Measure(
        "mean outcome", "outcome", "mean_outcome", "outcome_low", "outcome_high", None
    ),
}
COMPLAINTS = MEASURES["complaint"]
METRIC = "metric "  # Before the name of a scenario's own score, in the result of a trial.


@dataclass(frozen=True)
class Objective:
    """The measure whose mean is to be good, as a loss and back in the user's terms."""

    goal: Outcome = YES_NO

    @classmethod
    def of(cls, name: str | None, outcome: Outcome) -> "Objective":
        """From the keyword `objective`, and the kind of answer that users give."""
        return cls(outcome.objective(name or "complaint"))

    @property
    def measure(self) -> Measure:
        return MEASURES[self.goal.name]

    def others(self, outcome: Outcome) -> list["Objective"]:
        """The scores that a world with such answers shows beside it."""
        return [Objective(each) for each in outcome.measures if each.name != self.goal.name]

    @property
    def name(self) -> str:
        return self.measure.name

    @property
    def answers(self) -> str:
        return f"{self.goal.name}s"

    @property
    def key(self) -> str:
        return self.measure.key

    @property
    def unit(self) -> float:
        """The change in the score for one unit of loss."""
        return self.goal.unit

    def loss(self, score: Any) -> Any:
        return self.goal.loss(score)

    def score(self, loss: Any) -> Any:
        return self.goal.value(loss)

    def style(self, size: float, decimals: int = 3) -> str:
        """The format of a score of this size. A real outcome has no fixed number of decimals."""
        if self.goal.bounded:
            return f"{{:.{decimals}f}}"
        return self.measure.style(min(abs(size) or np.inf, abs(self.unit)) * 10 ** (3 - decimals))

    def text(self, score: float, decimals: int = 3) -> str:
        if abs(score) < 1e-13 * abs(
            self.unit
        ):  # What rounding leaves of 0, on the way from a loss.
            score = 0.0
        return self.style(score, decimals).format(score)

    def interval(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The ends of an interval of losses as scores, the lower first."""
        ends = self.score(low), self.score(high)
        return ends if self.unit > 0 else (ends[1], ends[0])

    def losses(self, world: Scenario, points: Array) -> Array:
        """The expected loss at (m, D) points of a world that does not change over time."""
        return np.asarray(self.loss(expected(world, self.goal, points)))

    def check(self, name: str, score: Any) -> float:
        low, high = sorted((self.goal.worst, self.goal.best))
        value = float(finite(name, score, ()))
        if self.goal.bounded and not low <= value <= high:
            what = "a number" if self.goal == YES_NO else f"a {self.name}"
            raise ValueError(f"{name} must be {what} from {low} to {high}, not {value:g}")
        return value
