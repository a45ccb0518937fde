"""What an answer is: yes or no, or a rating, drawn from the truth, and perhaps late or missing."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cora_gym.core.ratings import Scale
from cora_gym.utils.checks import Array, floats

# Each user has a draw from U[0, 1) that no action changes (common random numbers). Two other
# values mark a user who will not answer, and an empty place.
SILENT, ABSENT = 2.0, 3.0


def complains(draw: Any, probability: Any) -> Any:
    """For arrays, and for numbers inside a kernel."""
    return draw < probability


def responds(draw: Any) -> Any:
    return draw < SILENT


class Answers(NamedTuple):
    """The answers of n users, with any leading axis of trials."""

    features: Array  # (n, D), after the allocation
    complaints: Array  # (n,), 1.0 or 0.0
    answered: Array  # (n,); where False, the others mean nothing
    ratings: Array | None = None  # (n,), in a world that has them

    @classmethod
    def of_all(cls, features: Array, complaints: Array, ratings: Array | None = None) -> "Answers":
        return cls(features, complaints, np.ones(complaints.shape, dtype=bool), ratings)

    @classmethod
    def of_history(
        cls, info: Mapping[str, Any], lead: tuple[int, ...], size: int, scale: Scale | None
    ) -> "Answers":
        """From the info of a reset, checked, and always with an axis of trials."""
        if "history_features" not in info or "history_complaints" not in info:
            raise ValueError(
                "reset needs the history: the info of env.reset(), or with fixed_info=True "
                "env.unwrapped.history_info"
            )
        features = floats("history_features", info["history_features"])
        complaints = floats("history_complaints", info["history_complaints"])
        count = complaints.shape[-1] if complaints.ndim else 0
        if complaints.shape != (*lead, count) or features.shape != (*lead, count, size):
            raise ValueError(
                f"the history has features {features.shape} and complaints {complaints.shape}, "
                f"but they must be {(*lead, count, size)} and {(*lead, count)}"
            )
        if not np.isfinite(features).all():
            raise ValueError("history_features must be finite numbers, with none missing")
        shape = (*(lead or (1,)), count)
        ratings = _ratings(info, "history_ratings", scale, shape)
        history = cls.of_all(features.reshape(*shape, size), complaints.reshape(shape), ratings)
        return history._checked("history_complaints", "history_ratings", scale)

    @classmethod
    def of_step(
        cls, info: Mapping[str, Any], trials: int, places: int, scale: Scale | None
    ) -> "Answers":
        """From the info of a step, checked, and always with an axis of trials."""
        return cls(
            info["answered_features"].reshape(trials, places, -1),
            info["complaint"].reshape(trials, places),
            info["answered"].reshape(trials, places),
            _ratings(info, "rating", scale, (trials, places)),
        )._checked("complaint", "rating", scale)

    def given(self, trial: int) -> "Answers":
        """Those of one trial that were really given."""
        return self._each(lambda part: part[trial][self.answered[trial]])

    def _each(self, function: Callable[[Array], Array]) -> "Answers":
        ratings = None if self.ratings is None else function(self.ratings)
        return Answers(
            function(self.features), function(self.complaints), function(self.answered), ratings
        )

    def _checked(self, name: str, ratings_name: str, scale: Scale | None) -> "Answers":
        """A rating or a count would be learned as if it were a probability."""
        values = self.complaints
        wrong = values != (values == 1)
        if np.count_nonzero(wrong) and np.count_nonzero(wrong := wrong & self.answered):
            raise ValueError(
                f"{name} must hold only 0 and 1, or False and True, but holds {values[wrong][0]:g}"
            )
        if scale and self.ratings is not None:
            ratings = scale.check(ratings_name, self.ratings[self.answered])
            if (scale.is_complaint(ratings) != values[self.answered]).any():
                raise ValueError(f"{name} does not follow from {ratings_name} by the world's rule")
        return self


def _ratings(
    info: Mapping[str, Any], key: str, scale: Scale | None, shape: tuple[int, ...]
) -> Array | None:
    if scale is None:
        return None
    if key not in info or np.size(info[key]) != math.prod(shape):
        raise ValueError(f"this world has ratings, so the info needs {key}, one for each user")
    return floats(key, info[key]).reshape(shape)


class Delay:
    """Holds each slot's answers back for a number of slots."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._waiting: deque[Answers] = deque()

    def __call__(self, answers: Answers) -> Answers:
        """Take this slot's answers, and return those that are due."""
        self._waiting.append(answers)
        if len(self._waiting) > self._slots:
            return self._waiting.popleft()
        return answers._each(np.zeros_like)
