"""Users' answers as an agent gets them: drawn from the truth, and perhaps late or missing."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cora_gym.core.outcome import YES_NO, Outcome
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
    """The answers of n users, as an agent's `start` and `learn` get them.

    For a batched agent, each array has a leading axis of trials.

    Attributes:
        features: (n, D), each user's features after their allocation.
        complaints: (n,), 1.0 or 0.0.
        answered: (n,), whether there is an answer. A batched agent must skip the other rows.
        outcomes: (n,), the ratings or real outcomes in a world that has them, and else None.

    Examples:
        >>> class Counting(cora_agents.Agent):
        ...     def decide(self, observation):
        ...         return 0 * observation.caps
        ...     def learn(self, answers):
        ...         print(answers.features.shape, answers.complaints.shape)
        >>> env = gym.make("CORA-v0")
        >>> Counting(env).reset(env.reset(seed=0)[1])
        (600, 2) (600,)
    """

    features: Array
    complaints: Array
    answered: Array
    outcomes: Array | None = None

    @property
    def ratings(self) -> Array | None:
        """Another name of `outcomes`."""
        return self.outcomes

    @classmethod
    def of_all(cls, features: Array, complaints: Array, outcomes: Array | None = None) -> "Answers":
        return cls(features, complaints, np.ones(complaints.shape, dtype=bool), outcomes)

    @classmethod
    def of_history(
        cls, info: Mapping[str, Any], lead: tuple[int, ...], size: int, outcome: Outcome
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
        history = cls.of_all(features.reshape(*shape, size), complaints.reshape(shape))
        return history._completed(info, outcome, YES_NO.history_key, outcome.history_key)

    @classmethod
    def of_step(
        cls, info: Mapping[str, Any], trials: int, places: int, outcome: Outcome
    ) -> "Answers":
        """From the info of a step, checked, and always with an axis of trials."""
        return cls(
            info["answered_features"].reshape(trials, places, -1),
            info["complaint"].reshape(trials, places),
            info["answered"].reshape(trials, places),
        )._completed(info, outcome, YES_NO.name, outcome.name)

    def values(self, measure: Outcome) -> Array:
        """What these answers say of one of their outcome's measures."""
        return self.complaints if measure == YES_NO or self.outcomes is None else self.outcomes

    def given(self, trial: int) -> "Answers":
        """Those of one trial that were really given."""
        return self._each(lambda part: part[trial][self.answered[trial]])

    def _each(self, function: Callable[[Array], Array]) -> "Answers":
        outcomes = None if self.outcomes is None else function(self.outcomes)
        return Answers(
            function(self.features), function(self.complaints), function(self.answered), outcomes
        )

    def _completed(
        self, info: Mapping[str, Any], outcome: Outcome, complaints_key: str, key: str
    ) -> "Answers":
        """With their values, which the info holds under `key`, and checked."""
        if np.count_nonzero(self.complaints != (self.complaints == 1)):
            YES_NO.check(complaints_key, self.complaints[self.answered])
        if key == complaints_key:
            return self
        if key not in info or np.size(info[key]) != self.complaints.size:
            raise ValueError(
                f"this world has {outcome.name}s, so the info needs {key}, one for each user"
            )
        values = floats(key, info[key]).reshape(self.complaints.shape)
        given, complaints = outcome.check(key, values[self.answered]), self.complaints
        if (
            outcome.cut is not None
            and (outcome.is_complaint(given) != complaints[self.answered]).any()
        ):
            raise ValueError(f"{complaints_key} does not follow from {key} by the world's rule")
        return self._replace(outcomes=values)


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
