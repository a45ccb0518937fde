"""Answers that are real numbers, such as a delay."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cora_gym.core.outcome import Quantity
from cora_gym.core.truth import Drawn, Truth
from cora_gym.utils.checks import Array, floats

_LEAST_DRAW = 2.0**-53  # At 0, a quantile can be infinite.


@dataclass(frozen=True, eq=False)
class Outcomes(Truth):
    """The truth of a world whose answers are real numbers. Give it as a `Scenario`'s `complaint`.

    Called with features, it gives the probability of a complaint, as any other truth does.

    Args:
        distribution: a function of `(n, D)` features, which may take `progress`. It returns each
            user's outcome, `(n,)`; or m equally likely outcomes for each, `(n, m)`; or a frozen
            distribution of `scipy.stats` with parameters of shape `(n,)`. Means must be finite.
        better: `"lower"` or `"higher"`.
        limit: an outcome that is worse than this is a complaint. A number, or a function
            `(n, D) features -> (n,)` for each user's own.

    Examples:
        >>> from scipy import stats
        >>> delays = cora_gym.Outcomes(
        ...     lambda features: stats.expon(scale=1 / features[:, 0]), better="lower", limit=1.0
        ... )
        >>> delays(np.array([[2.0]])).round(3).tolist()
        [0.135]
    """

    distribution: Callable[..., Any]
    better: str
    limit: Any
    _quantity: Quantity = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.distribution):
            raise TypeError(f"distribution must be a function, not {self.distribution!r}")
        if not (callable(self.limit) or isinstance(self.limit, numbers.Real)):
            raise TypeError(f"limit must be a number or a function, not {self.limit!r}")
        shared = None if callable(self.limit) else float(self.limit)
        object.__setattr__(self, "_quantity", Quantity.of(self.better, shared))

    @property
    def _outcome(self) -> Quantity:
        return self._quantity

    @property
    def _function(self) -> Any:
        return self.distribution

    def __call__(self, features: Array, **progress: Array) -> Array:
        return self._chances(self._of(features, progress), features)

    def _means(self, features: Array, **progress: Array) -> Array:
        return _each("the outcome's mean", self._of(features, progress).mean(), features)

    def _draw(self, draws: Array, features: Array, **progress: Array) -> Drawn:
        distribution = self._of(features, progress)
        means = _each("the outcome's mean", distribution.mean(), features)
        from_the_worst = distribution.isf if self.better == "lower" else distribution.ppf
        values = from_the_worst(draws.clip(_LEAST_DRAW, 1 - _LEAST_DRAW))
        return Drawn(self._chances(distribution, features), values, means)

    def _chances(self, distribution: Any, features: Array) -> Array:
        limit = self.limit(features) if callable(self.limit) else self.limit
        limits = _each("limit", limit, features)
        if self.better == "lower":
            chances = distribution.sf(limits)
        else:  # The limit itself is no complaint.
            chances = distribution.cdf(np.nextafter(limits, -np.inf))
        return _each("the outcome's distribution", chances, features)

    def _of(self, features: Array, progress: dict[str, Array]) -> Any:
        found = self.distribution(features, **progress)
        if hasattr(found, "isf"):
            _each("the distribution's parameters", np.zeros(np.shape(found.support()[0])), features)
            return found
        values = floats("distribution", found)
        if values.ndim not in (1, 2) or len(values) != len(features) or 0 in values.shape[1:]:
            raise ValueError(
                f"distribution has shape {values.shape}, but must be (n,) or (n, m) with "
                f"n = {len(features)}, or a frozen distribution of scipy.stats"
            )
        values = values[:, None] if values.ndim == 1 else values
        return _Empirical(self._quantity.check("an outcome", values))


class _Empirical:
    """Equally likely values, (n, m), under the names of SciPy's methods."""

    def __init__(self, values: Array) -> None:
        self._values = values

    def mean(self) -> Array:
        return np.asarray(self._values.mean(axis=1))

    def cdf(self, limits: Array) -> Array:
        return np.asarray((self._values <= limits[:, None]).mean(axis=1))

    def sf(self, limits: Array) -> Array:
        return np.asarray((self._values > limits[:, None]).mean(axis=1))

    def ppf(self, shares: Array) -> Array:
        return self._ranked(np.sort(self._values), shares)

    def isf(self, shares: Array) -> Array:
        return self._ranked(np.sort(self._values)[:, ::-1], shares)

    @staticmethod
    def _ranked(values: Array, shares: Array) -> Array:
        users, count = values.shape
        ranks = np.minimum((shares * count).astype(int), count - 1)
        return np.asarray(values[np.arange(users), ranks])


def _each(name: str, given: Any, features: Array) -> Array:
    """A finite number for each user, (n,). One number stands for all."""
    values = floats(name, given)
    if values.shape not in ((), (len(features),)):
        raise ValueError(f"{name} has shape {values.shape}, but must be (n,) = ({len(features)},)")
    values = np.full(len(features), values)
    if not (valid := np.isfinite(values)).all():
        user = valid.argmin()
        raise ValueError(
            f"{name} must be finite, but is {values[user]:g} for the features "
            f"{features[user].tolist()}"
        )
    return values
