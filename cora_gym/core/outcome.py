"""How did it go? What an answer is: yes or no, a rating, or a real number.

An `Outcome` is what agents and reports may know of the answers. Their distribution, which only the
environment, the bound and the oracle know, is a `Truth`.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from cora_gym.utils.checks import Array, one_of, whole

_MOST_RATINGS = 101
_USUAL = 0.05, 0.95  # The quantiles between which a real outcome's loss runs from 0 to 1.


@dataclass(frozen=True)
class Outcome:
    """A kind of answer, and its loss: a straight line that is 0 at `best` and 1 at `worst`.

    Attributes:
        name: the key of an answer in a step's info, and the `objective` that asks for its mean.
        expected_key: the key of its expected value in a step's info.
        bounded: whether no answer lies beyond `best` and `worst`.
    """

    worst: float
    best: float

    name: ClassVar[str]
    expected_key: ClassVar[str]
    bounded: ClassVar[bool] = True

    @property
    def history_key(self) -> str:
        return f"history_{self.name}s"

    @property
    def measures(self) -> tuple["Outcome", ...]:
        """All that an answer tells: whether it is a complaint, and then its value if it has one."""
        return YES_NO, self

    @property
    def unit(self) -> float:
        """The change in the value for one unit of loss. Negative where higher is better."""
        return self.worst - self.best

    @property
    def cut(self) -> float | None:
        """The loss above which an answer is a complaint. None if the value alone does not tell."""
        return None

    def loss(self, value: Any) -> Any:
        return (self.best - value) / (self.best - self.worst)

    def value(self, loss: Any) -> Any:
        return self.best - loss * (self.best - self.worst)

    def is_complaint(self, value: Any) -> Any:
        """Only where there is a `cut`."""
        return self.loss(value) > self.cut

    def check(self, name: str, values: Array) -> Array:
        """`values`, if each can be an answer."""
        raise NotImplementedError

    def objective(self, name: str) -> "Outcome":
        """The measure whose mean the keyword `objective` asks for."""
        one_of("objective", name, KINDS)
        for measure in self.measures:
            if measure.name == name:
                return measure
        raise ValueError(
            f'objective="{name}" needs {_ANSWERS[name]}, but these users answer '
            f"{_ANSWERS[self.name] if self != YES_NO else 'only yes or no'}; in a log, name their "
            f"column with `{name}`"
        )

    def scaled_to(self, values: Array) -> Self:
        """With a loss that varies by about 1 among answers like these."""
        return self

    def spanning(self, values: Array, trimmed: float = 0.0) -> Self:
        """With a loss from 0 to 1 for these answers, but for a `trimmed` share at each end."""
        return self

    def to_record(self) -> dict[str, Any]:
        """As plain data, for a file."""
        return asdict(self)


@dataclass(frozen=True)
class YesNo(Outcome):
    """The user complains, 1, or does not, 0."""

    worst: float = 1
    best: float = 0

    name = "complaint"
    expected_key = "complaint_probability"

    @property
    def measures(self) -> tuple[Outcome, ...]:
        return (self,)

    @property
    def cut(self) -> float:
        return 0.5

    def loss(self, value: Any) -> Any:
        return value

    def value(self, loss: Any) -> Any:
        return loss

    def check(self, name: str, values: Array) -> Array:
        """A rating or a count would be learned as if it were a probability."""
        if np.count_nonzero(wrong := values != (values == 1)):
            raise ValueError(
                f"{name} must hold only 0 and 1, or False and True, but holds {values[wrong][0]:g}"
            )
        return values

    def to_record(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class Scale(Outcome):
    """The whole numbers from `worst` to `best`, of which the first few are complaints."""

    worst: int
    best: int
    complaints: int  # how many

    name = "rating"
    expected_key = "expected_rating"

    @classmethod
    def of(cls, scale: Any, complaints: Any) -> "Scale":
        """From the lowest and highest rating, and those that are complaints."""
        if np.shape(scale) != (2,):
            raise ValueError(f"scale must be the lowest and the highest rating, not {scale!r}")
        low = whole("the lowest rating", scale[0], -_MOST_RATINGS)
        high = whole("the highest rating", scale[1], low + 1, low + _MOST_RATINGS - 1)
        ratings = list(range(low, high + 1))
        if callable(complaints):
            complaints = [rating for rating in ratings if complaints(rating)]
        chosen = sorted(set(complaints)) if isinstance(complaints, Iterable) else []
        if 0 < len(chosen) < len(ratings) and chosen == ratings[: len(chosen)]:
            return cls(low, high, len(chosen))
        if 0 < len(chosen) < len(ratings) and chosen == ratings[-len(chosen) :]:
            return cls(high, low, len(chosen))
        raise ValueError(
            f"the complaints must be the ratings at one end of the scale {low} to {high}, such as "
            f"[{low}], not {complaints!r}"
        )

    @property
    def ratings(self) -> Array:
        """From the worst to the best."""
        return np.linspace(self.worst, self.best, abs(self.best - self.worst) + 1)

    @property
    def cut(self) -> float:
        return 1 - (self.complaints - 0.5) / abs(self.unit)

    def rating(self, loss: Any) -> Any:
        return self.value(loss)

    def check(self, name: str, values: Array) -> Array:
        low, high = sorted((self.worst, self.best))
        valid = (values >= low) & (values <= high) & (values == np.round(values))
        if not valid.all():
            raise ValueError(
                f"{name} must be on the scale, a whole number from {low} to {high}, "
                f"not {values[~valid].flat[0]:g}"
            )
        return values

    def draw(self, draws: Array, cumulative: Array) -> Array:
        """The ratings for draws from U[0, 1), by inversion. So a complaint stays a low draw."""
        return np.asarray(self.ratings[(draws[..., None] >= cumulative[..., :-1]).sum(axis=-1)])

    def mean_loss(self, cumulative: Array) -> Array:
        return np.asarray(cumulative[..., :-1].mean(axis=-1))


@dataclass(frozen=True)
class Quantity(Outcome):
    """A real number, such as a delay. `best` and `worst` only give its loss a scale.

    Attributes:
        limit: an answer that is worse than this is a complaint. None if more than the answer
            decides that, such as each user's own deadline.
    """

    limit: float | None = None

    name = "outcome"
    expected_key = "expected_outcome"
    bounded = False

    @classmethod
    def of(cls, better: Any, limit: float | None = None) -> "Quantity":
        """With no scale yet: a unit of the outcome is a unit of loss."""
        lower = one_of("value of better:", better, ("lower", "higher")) == "lower"
        if limit is not None and not math.isfinite(limit):
            raise ValueError(f"the limit of an outcome must be a finite number, not {limit!r}")
        return cls(worst=1.0 if lower else -1.0, best=0.0, limit=limit)

    @property
    def better(self) -> str:
        return "lower" if self.unit > 0 else "higher"

    @property
    def cut(self) -> float | None:
        return None if self.limit is None else float(self.loss(self.limit))

    def is_complaint(self, value: Any) -> Any:
        return value > self.limit if self.unit > 0 else value < self.limit

    def check(self, name: str, values: Array) -> Array:
        if not (valid := np.abs(values) < 1e100).all():
            raise ValueError(f"{name} must be a finite number, not {values[~valid].flat[0]:g}")
        return values

    def scaled_to(self, values: Array) -> Self:
        if not len(values):
            return self
        low, high = np.quantile(values, _USUAL)
        # Where a rare outcome outweighs all the others, the quantiles miss what matters.
        deviation = np.abs(values - np.median(values)).mean()
        return self._between(low, max(high, low + 2 * deviation))

    def spanning(self, values: Array, trimmed: float = 0.0) -> Self:
        if not len(values):
            return self
        low = np.quantile(values, trimmed, method="lower")
        high = np.quantile(values, 1 - trimmed, method="higher")
        return self._between(*((low, high) if low < high else (values.min(), values.max())))

    def _between(self, low: float, high: float) -> Self:
        if high <= low:  # All are the same, so only their size gives a scale.
            half = abs(low) / 2 or 0.5
            low, high = low - half, low + half
        best, worst = (low, high) if self.unit > 0 else (high, low)
        return replace(self, worst=float(worst), best=float(best))


YES_NO = YesNo()
KINDS: dict[str, type[Outcome]] = {kind.name: kind for kind in (YesNo, Scale, Quantity)}
_ANSWERS = {"complaint": "yes or no", "rating": "ratings", "outcome": "real numbers"}


def outcome_from_record(record: Mapping[str, Any]) -> Outcome:
    if not record:
        return YES_NO
    return Scale(**record) if "complaints" in record else Quantity(**record)
