"""The three ways to an allocator's store: from arrays, from a scenario file, and from its own."""

import os
from typing import Any

import numpy as np

from cora_agents.live import answers, menus, saving
from cora_agents.live.account import Account
from cora_agents.live.journal import opening
from cora_agents.live.journal.database import Database
from cora_agents.live.memory import Memory
from cora_agents.live.model import Model
from cora_agents.live.settings import Setup
from cora_agents.live.site import Site
from cora_agents.live.store import Store
from cora_gym import Options
from cora_gym.core.levels import parse_levels
from cora_gym.core.menu import Menu
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.core.scenario import Scenario
from cora_gym.logs import open_log
from cora_gym.utils.checks import Array, finite, floats

Arguments = dict[str, Any]  # Those of `Allocator`, by name.


def from_arrays(given: Arguments) -> Store:
    site, menu, features = (_amounts if given["options"] is None else _options)(given)
    outcome = answers.outcome_of(given)
    values, complaints = given[outcome.history_key], given["history_complaints"]
    return _begin(site, menu, outcome, (features, complaints, values), given)


def from_scenario(given: Arguments) -> Store:
    from cora_gym.logs.scenario import menu_of

    if isinstance(world := given["path"], Scenario):
        if world.transition is not None:
            raise ValueError("an Allocator serves each user once, so it cannot take a transition")
        raise TypeError("from_scenario takes the path of a scenario file, whose log is the history")
    log = open_log(given["path"])
    menu, outcome = menu_of(log), log.outcome
    if given["silence"] is not None and given["objective"] == YES_NO.name:
        outcome = YES_NO  # Silence has no other value.
    own = {"budget": log.budget if given["budget"] is None else given["budget"]}
    if (options := log.options) is not None:
        values = (dict(zip(options.columns, each, strict=True)) for each in options.values)
        own["option_values"] = dict(zip(options.names, values, strict=True))
    history = log.features, log.complaints, log.outcomes
    return _begin(Site.of_log(log), menu, outcome, history, given | own)


def from_file(path: str | os.PathLike[str], journal: str | os.PathLike[str] | None) -> Store:
    database = Database(path)
    if database.is_sqlite():
        if journal is not None:
            raise ValueError(f"{path} is a journal already; leave out `journal`")
        return opening.resume(database)
    database.close()
    with saving.read(path) as record:
        store = Memory.from_record(record)
    return store if journal is None else opening.start(journal, store)


def _amounts(given: Arguments) -> tuple[Site, Menu, Array]:
    """The site, the menu and the history's features, where users get amounts."""
    if given["history_options"] is not None:
        raise ValueError("history_options needs `options`, which has their names and prices")
    if lacking := [name for name in ("coefficients", "caps") if given[name] is None]:
        raise TypeError(f"an allocator needs {' and '.join(lacking)}, or else options")
    site = Site.of_arrays(given["history_features"], given["coefficients"], given["caps"])
    features = finite("history_features", given["history_features"], (-1, len(site.lower)))
    return site, parse_levels(given["levels"], len(site.caps)) or Menu(len(site.caps)), features


def _options(given: Arguments) -> tuple[Site, Menu, Array]:
    """The same where they get options. The history's features end with those of its options."""
    if not isinstance(options := given["options"], Options):
        raise TypeError(f"options must be cora_gym.Options, not {options!r}")
    for name in "coefficients", "caps", "levels":
        if given[name] is not None:
            raise ValueError(f"{name} is for amounts, so it cannot be given with options")
    if given["history_options"] is None:
        raise ValueError("options need history_options: the one that each earlier user got")
    own = floats("history_features", given["history_features"])
    if own.ndim != 2 or not own.shape[1]:
        raise ValueError(f"history_features has shape {own.shape}, but must be (I, D), I may be 0")
    menu = options._menu(own := finite("history_features", own, own.shape))
    no_effect = np.zeros((own.shape[1], len(menu.top)))
    site = Site.of_arrays(given["history_features"], no_effect, menu.top)
    choices = menus.chosen(menu, "history_options", given["history_options"], (len(own),))
    return site, menu, menu.place(site.arriving(menu, own).features, choices)


def _begin(
    site: Site, menu: Menu, outcome: Outcome, rows: tuple[Array, Any, Any], given: Arguments
) -> Store:
    """`rows` are the history's features, complaints and values."""
    if given["silence"] is not None and given["journal"] is None:
        raise ValueError("silence needs a journal, which keeps the time of each decision")
    if given["silence"] is not None and outcome != YES_NO:
        raise ValueError(
            f"silence counts as no complaint, which is no {outcome.name}; use one of them"
        )
    if given["floor"] is not None:
        menu = menus.above(menu, given["floor"], site.caps)
    features, complaints, values = rows
    history = answers.of_history(outcome, complaints, values, len(features))
    setup = Setup.of(site, menu, outcome.scaled_to(history[outcome.history_key]), features, given)
    account = Account.of(setup, {"holdout": given["holdout"], "pilot": given["pilot"]})
    store = Memory(Model(setup, history | {"history_features": features}), account)
    return store if given["journal"] is None else opening.start(given["journal"], store)
