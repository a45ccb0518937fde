"""A caller's answers, checked: those of the history, and that of one call of `feedback`."""

import numbers
from typing import Any

import numpy as np

from cora_gym import Problem
from cora_gym.core.outcome import YES_NO, Outcome, Quantity, Scale
from cora_gym.utils.checks import Array, finite, floats


def outcome_of(given: dict[str, Any]) -> Outcome:
    """The kind of answer that the arguments of `Allocator` describe."""
    rated = _all_or_none("ratings", given, "history_ratings", "scale", "complaint_ratings")
    real = _all_or_none("real outcomes", given, "history_outcomes", "better")
    if rated and real:
        raise ValueError("give history_ratings or history_outcomes, and not both")
    if (limit := given["limit"]) is not None and not real:
        raise ValueError("limit is for real outcomes; give history_outcomes and better too")
    if real:
        limit = None if limit is None else float(finite("limit", limit, ()))
        return Quantity.of(given["better"], limit)
    return Scale.of(given["scale"], given["complaint_ratings"]) if rated else YES_NO


def of_history(outcome: Outcome, complaints: Any, values: Any, count: int) -> dict[str, Array]:
    """Under the keys of an environment's info. Complaints may be left to follow from the values."""
    history = {}
    if outcome != YES_NO:
        key = outcome.history_key
        history[key] = values = outcome.check(key, finite(key, values, (count,)))
        if complaints is None and outcome.cut is None:
            raise ValueError("give history_complaints, or the limit past which an outcome is one")
        complaints = outcome.is_complaint(values) if complaints is None else complaints
    return history | {YES_NO.history_key: finite(YES_NO.history_key, complaints, (count,))}


def of_feedback(
    problem: Problem, answer: Any, complained: Any, rating: Any, outcome: Any
) -> tuple[bool, float | None]:
    """The complaint, and the answer's value if it has one."""
    if rating is not None and problem.scale is None:
        raise ValueError("this allocator has no scale of ratings; leave out `rating`")
    if outcome is not None and problem.quantity is None:
        raise ValueError("this allocator has no real outcome; leave out `outcome`")
    if problem.quantity is not None:
        if isinstance(answer, bool | np.bool_):
            return _real(problem, _one(answer, complained), outcome)
        return _real(problem, complained, _one(answer, outcome))
    value = _one(_one(answer, complained), rating)
    if (scale := problem.scale) is None:
        return _yes_or_no(value), None
    if complained is not None or not _is_number(value):
        low, high = sorted((scale.worst, scale.best))
        shown = repr(value) if complained is None else f"complained={value!r}"
        raise ValueError(f"this allocator needs a rating from {low} to {high}, not {shown}")
    rating = int(scale.check("rating", floats("rating", value)))
    return scale.is_complaint(rating), rating


def _real(problem: Problem, complained: Any, value: Any) -> tuple[bool, float | None]:
    if value is None and complained is not None and problem.goal == YES_NO:
        return _yes_or_no(complained), None
    if not _is_number(value):
        shown = repr(value) if value is not None or complained is None else "only yes or no"
        raise ValueError(f"this allocator needs the outcome, a real number, and not {shown}")
    outcome = problem.outcome
    value = float(outcome.check("outcome", floats("outcome", value)))
    if outcome.cut is None:
        if complained is None:
            raise ValueError("no limit says which outcomes are complaints; give `complained` too")
        return _yes_or_no(complained), value
    follows = bool(outcome.is_complaint(value))
    if complained is not None and _yes_or_no(complained) != follows:
        raise ValueError(f"by the limit, an outcome of {value:g} means complained={follows}")
    return follows, value


def _one(first: Any, second: Any) -> Any:
    if first is not None and second is not None:
        raise ValueError("give one answer, either by position or by name")
    return second if first is None else first


def _yes_or_no(value: Any) -> bool:
    if not (np.isscalar(value) and value in (0, 1)):
        raise ValueError(f"complained must be True or False, not {value!r}")
    return bool(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _all_or_none(what: str, given: dict[str, Any], *names: str) -> bool:
    lacking = [name for name in names if given[name] is None]
    if 0 < len(lacking) < len(names):
        raise ValueError(f"{what} need {', '.join(names)}; give {' and '.join(lacking)} too")
    return not lacking
