"""The worlds of a comparison: one for each budget, or for each value of another keyword."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cora_gym.utils.checks import floats
from cora_train.compare.world_spec import WorldSpec, plain_budget, world


class Point(NamedTuple):
    spec: WorldSpec
    name: str  # of the world, without the keyword that varies
    varied: dict[str, Any]  # That keyword and its value; empty for the budget.


def sweep(
    env: Any, keywords: dict[str, Any], budget: Any, vary: Mapping[str, Sequence[Any]]
) -> list[Point]:
    if not vary:
        spec = world(env, **keywords)
        return [Point(each, spec.name, {}) for each in at_budgets(spec, budget)]
    key, values = _checked(vary, keywords | {"budget": budget})
    if key == "budget":
        return sweep(env, keywords, values, {})
    points, name = [], "several scenarios" if key == "scenario" else world(env, **keywords).name
    for value in values:
        spec, *others = at_budgets(world(env, **keywords | {key: value}), budget)
        if others:
            raise ValueError(f"give one budget when {key} varies")
        points.append(Point(replace(spec, name=f"{name}, {key}={value!r}"), name, {key: value}))
    if len({(each.spec.measure.key, each.spec.scenario._outcome.name) for each in points}) > 1:
        raise ValueError(f"{key} changes what is measured, so compare each value by itself")
    return points


def _checked(vary: Any, fixed: Mapping[str, Any]) -> tuple[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise ValueError(f'vary takes one keyword, as in {{"load": [1, 2]}}, not {vary!r}')
    ((key, given),) = vary.items()
    if fixed.get(key) is not None:
        raise ValueError(f"{key} is given twice, as a fixed value and in vary")
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(values, str) or not isinstance(values, Sequence) or not values:
        raise ValueError(f"vary needs a list of values for {key}, not {given!r}")
    if key == "budget":
        return key, list(values)
    if not all(isinstance(value, int | float | str | np.number) for value in values):
        raise ValueError(f"the values of {key} must be numbers or text, not {given!r}")
    return key, list(dict.fromkeys(values))


def at_budgets(spec: WorldSpec, budget: Any) -> list[WorldSpec]:
    """The world at each of the budgets, with repeats dropped."""
    if budget is None:
        return [spec]
    amounts = floats("budget", budget)
    several = amounts.ndim == 2 or (amounts.ndim == 1 and len(spec.scenario.budget) == 1)
    specs = [spec.with_budget(plain_budget(x)) for x in (amounts if several else [amounts])]
    if not specs:
        raise ValueError("give at least one budget")
    return list({np.asarray(each.scenario.budget).tobytes(): each for each in specs}.values())
