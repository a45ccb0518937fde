"""The settings of an algorithm: the shipped recipe, with a user's changes checked."""

import math
import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from cora_gym.utils.checks import one_of, whole

Recipe = dict[str, Any]
ALGORITHMS = ("ppo", "ppo-lagrangian", "a2c", "sac", "td3")
# All other keys of a recipe go to the class of Stable-Baselines3.
OWN_KEYS = (
    "steps",
    "envs",
    "checkpoints",
    "layers",
    "gates",
    "twins",
    "price_spread",
    "noise",
    "pid",
)
_MAY_BE_ZERO = ("learning_starts",)


def resolve(
    algorithm: str,
    changes: Mapping[str, Any],
    stored: Recipe | None = None,
    users_stay: bool = False,
) -> Recipe:
    """The recipe with `changes`. A run that has begun keeps its `stored` recipe as its defaults."""
    one_of("algorithm", algorithm, ALGORITHMS)
    shipped = tomllib.loads((resources.files(__package__) / "recipes.toml").read_text("utf-8"))
    recipe: Recipe = {}
    for tables in (shipped, shipped["staying"])[: 1 + users_stay]:
        for name in ("all", algorithm.partition("-")[0], algorithm):
            recipe |= tables.get(name, {})
    kinds, recipe = (stored or {}) | recipe, dict(stored or recipe)
    for key, value in changes.items():
        recipe[key] = _like(kinds[one_of(f"{algorithm} setting", key, kinds)], key, value)
    if "noise" in recipe and min(recipe["noise"]) <= 0:
        raise ValueError(f"noise must be positive, not {recipe['noise']}")
    for key in ("gamma", "gae_lambda", "tau"):
        if recipe.get(key, 0) > 1:
            raise ValueError(f"{key} must be a number from 0 to 1, not {recipe[key]}")
    return dict(recipe)


def read(recipe: Mapping[str, Any] | str | os.PathLike[str] | None) -> Recipe:
    """A user's changes, from a mapping or a TOML file."""
    if recipe is None or isinstance(recipe, Mapping):
        return dict(recipe or {})
    from cora_gym.logs.text import read_small

    try:
        return tomllib.loads(read_small(Path(recipe)))
    except FileNotFoundError:
        raise ValueError(f"the recipe file {recipe} does not exist") from None
    except ValueError as error:
        raise ValueError(f"{recipe} is not a TOML file: {error}") from None


def _like(default: Any, key: str, value: Any) -> Any:
    """`value`, if it is of the same kind as the default."""
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise ValueError(f"{key} must be true or false, not {value!r}")
        return value
    if isinstance(default, int):
        return whole(key, value, 0 if key in _MAY_BE_ZERO else 1)
    if isinstance(default, list):
        listed = isinstance(value, list | tuple)
        if not listed or not (value if key == "layers" else len(value) == len(default)):
            raise ValueError(f"{key} must be a list such as {default}, not {value!r}")
        return [_like(default[0], f"each of {key}", each) for each in value]
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError(f"{key} must be a number that is not negative, not {value!r}")
    return float(value)
