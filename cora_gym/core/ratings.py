"""Answers on a scale."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cora_gym.core.outcome import Scale
from cora_gym.core.truth import Drawn, Truth
from cora_gym.utils.checks import Array, floats


@dataclass(frozen=True, eq=False)
class Ratings(Truth):
    """The truth of a world whose users answer on a scale. Give it as a `Scenario`'s `complaint`.

    Called with features, it gives the probability of a complaint, as any other truth does.

    Args:
        probabilities: `(n, D) features -> (n, R)`, the probability of each rating, lowest first.
            It may take `progress`.
        scale: the lowest and the highest rating, such as `(1, 5)`.
        complaints: the ratings that are complaints, as a list or as a test such as
            `lambda rating: rating <= 2`. They must be one end of the scale, which is the bad end.

    Examples:
        >>> def probabilities(features):  # Of 1, 2 and 3 stars.
        ...     good = features[:, 0].clip(0, 1)
        ...     return np.column_stack([(1 - good) ** 2, 2 * good * (1 - good), good**2])
        >>> stars = cora_gym.Ratings(probabilities, scale=(1, 3), complaints=[1])
        >>> stars(np.array([[0.5]])).tolist()
        [0.25]
    """

    probabilities: Callable[..., ArrayLike]
    scale: Any
    complaints: Any
    _scale: Scale = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.probabilities):
            raise TypeError(f"probabilities must be a function, not {self.probabilities!r}")
        object.__setattr__(self, "_scale", Scale.of(self.scale, self.complaints))

    @property
    def _outcome(self) -> Scale:
        return self._scale

    @property
    def _function(self) -> Any:
        return self.probabilities

    def __call__(self, features: Array, **progress: Array) -> Array:
        return np.array(self._cumulative(features, **progress)[..., self._scale.complaints - 1])

    def _means(self, features: Array, **progress: Array) -> Array:
        scale = self._scale
        return np.asarray(scale.value(scale.mean_loss(self._cumulative(features, **progress))))

    def _draw(self, draws: Array, features: Array, **progress: Array) -> Drawn:
        scale, cumulative = self._scale, self._cumulative(features, **progress)
        return Drawn(
            chances=cumulative[:, scale.complaints - 1].copy(),
            values=scale.draw(draws, cumulative),
            means=scale.value(scale.mean_loss(cumulative)),
        )

    def _cumulative(self, features: Array, **progress: Array) -> Array:
        """The probability of each rating or a worse one, (n, R)."""
        found = floats("probabilities", self.probabilities(features, **progress))
        shape = (*np.shape(features)[:-1], len(self._scale.ratings))
        if found.shape != shape:
            raise ValueError(
                f"the ratings' probabilities have shape {found.shape}, but the scale {self.scale} "
                f"needs (n, R) = {shape}"
            )
        sums = found[..., :: 1 if self._scale.worst < self._scale.best else -1].cumsum(axis=-1)
        valid = (found >= -1e-9).all(axis=-1) & (np.abs(sums[..., -1] - 1) < 1e-5)
        if not valid.all():
            raise ValueError(
                "the probabilities of a user's ratings must not be negative and must sum to 1, "
                f"but are {found[~valid][0].round(4).tolist()}"
            )
        return np.asarray(np.minimum(np.maximum(sums, 0), 1))
