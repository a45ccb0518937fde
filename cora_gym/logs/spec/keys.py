"""Checks of the values in a scenario file."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

from cora_gym.logs.names import plain_name
from cora_gym.utils.checks import unknown

_OF_USERS_WHO_STAY = "transition", "states"


def table(
    where: str,
    given: Any,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    outer: Collection[str] = (),
) -> dict[str, Any]:
    """A TOML table with these keys. `outer` are those that belong above it."""
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a table with {', '.join(required)}{where}, not {given!r}")
    for key in given:
        if key in required + optional:
            continue
        if key in outer:
            raise ValueError(f"the key {key!r} stands{where}; move it above the first [table]")
        if key in _OF_USERS_WHO_STAY:
            raise ValueError(
                f"a scenario file cannot have {key!r}: a log's users are each served once. "
                "For users who stay, write a cora_gym.Scenario in Python"
            )
        raise ValueError(unknown(f"key{where and where + ':'}", key, required + optional))
    for key in required:
        if key not in given:
            raise ValueError(f"the key {key!r} is missing{where}")
    return dict(given)


def text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{key} must be text in quotes, not {value!r}")
    return value.strip()


def names(key: str, value: Any, *, unique: bool = True) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise ValueError(f'{key} must be a list of names such as ["a", "b"], not {value!r}')
    found = tuple(name.strip() for name in value)
    seen = set()
    for name in found if unique else ():
        if not name or plain_name(name) in seen:
            raise ValueError(f"{key} has " + (f"{name!r} twice" if name else "an empty name"))
        seen.add(plain_name(name))
    return found


def number(key: str, value: Any, least: float = -math.inf) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if real and not isinstance(value, int):
        value = float(value)  # A float32 would overflow in the comparison below.
    if not (real and abs(value) < 1e100 and value >= least):
        kind = "a finite number" + " that is not negative" * (least == 0)
        raise ValueError(f"{key} must be {kind}, not {value!r}")
    return float(value)
