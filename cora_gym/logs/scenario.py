"""The scenario of a log and its truth."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cora_gym.core.levels import Levels
from cora_gym.core.menu import Menu
from cora_gym.core.options import OptionMenu
from cora_gym.core.population import Population
from cora_gym.core.scenario import Scenario
from cora_gym.logs.log import Log, edge_caps
from cora_gym.logs.truth.measured import Cells, measured_truth
from cora_gym.logs.truth.store import model_for
from cora_gym.utils.checks import Array


def stored_scenario(log: Log, path: Path) -> Scenario:
    """The world of the scenario file at `path`. A model is fitted only if it is not stored yet."""
    return (
        measured_scenario(log)
        if log.truth == "measured"
        else scenario_of(log, model_for(log, path))
    )


def measured_scenario(log: Log) -> Scenario:
    cells = Cells(log)
    return scenario_of(log, measured_truth(log, cells), cells.menu)


def scenario_of(log: Log, truth: Callable[..., Array], menu: Menu | None = None) -> Scenario:
    menu = menu or menu_of(log)
    choices: dict[str, Any] = {"options": menu}
    if menu.ordered:
        choices = {
            "coefficients": log.coefficients,
            "caps": partial(_caps, log.cap, log.lower, log.upper),
            "levels": None if menu.listed is None else menu,
        }
    whole = log.unset.all()
    return Scenario(
        users=partial(_resample, log.features) if whole else Population(log.features, log.unset),
        complaint=truth,
        budget=log.budget,
        horizon=log.horizon,
        history=log.history,
        slot_cap=log.cap,
        feature_names=log.feature_names,
        resource_names=log.resource_names,
        **choices,
    )


def menu_of(log: Log) -> Menu:
    """What a user can get."""
    if log.truth == "measured":
        return Cells(log).menu
    if log.options is not None:
        return OptionMenu(log.options.prices, log.options.names, log.options.features)
    if all(each is None for each in (*log.sets, *log.levels)):
        return Menu(len(log.budget))
    pairs = zip(log.levels, log.cap, strict=True)
    return Levels.of([None if own is None else own[own <= cap] for own, cap in pairs], log.floor)


def _resample(rows: Array, rng: np.random.Generator, n: int) -> Array:
    return rows.take(rng.integers(len(rows), size=n), axis=0)


def _caps(cap: Array, lower: Array, upper: Array, features: Array, coefficients: Array) -> Array:
    shared = coefficients[0] if len(coefficients) else np.zeros(coefficients.shape[1:])
    return edge_caps(features, shared, cap, lower, upper)
