"""Which settings of an allocator can change while it runs, and which of them have."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from cora_agents.live.account import Account
from cora_agents.live.settings import Setup

State = tuple[Setup, Account]
Change = tuple[str, Any, Any]  # A setting's name, and its old and new value. JSON can hold them.
logger = logging.getLogger(__name__)


def changes(old: State, new: State) -> list[Change]:
    before, after = _settings(*old), _settings(*new)
    return [(name, before[name], after[name]) for name in before if before[name] != after[name]]


def log(found: list[Change], level: int = logging.INFO) -> None:
    for change in found:
        logger.log(level, "The setting %s has changed from %.200s to %.200s", *change)


def carried_over(old: Setup, new: Setup, journal: str) -> tuple[Setup, list[str]]:
    """`new`, as far as it fits what was recorded under `old`; and in words, what stays as it was.

    Raises ValueError where the recorded amounts, users or answers would lose their meaning.
    """
    for what, (before, after) in _meanings(old, new).items():
        if before != after:
            raise ValueError(
                f"{journal} was begun with another {what} ({before!s:.200}, not {after!s:.200}), "
                "so its records would lose their meaning. Open it as it is with Allocator.load, "
                "or name a new journal"
            )
    kept = (
        [] if new.seed == old.seed else [f"its seed of {old.seed}, so that users keep their groups"]
    )
    new = replace(new, seed=old.seed, problem=replace(new.problem, quantity=old.problem.quantity))
    if _encoding(old) == _encoding(new):
        return new, kept
    # The log has gained a level, a column or an option, for which the recorded users have no place.
    problem, site = old.problem, old.site
    own = {name: getattr(new.problem, name) for name in ("budget", "theta", "objective")}
    kept.append(
        "the columns, levels, effects and options of its first log; others need a new journal"
    )
    if problem.options is None and getattr(new.problem.levels, "availability", None) is None:
        own["levels"], site = new.problem.levels, replace(site, caps=new.site.caps)
    else:
        kept.append("its caps and floor too")
    problem = replace(problem, **own)
    return replace(new, site=site, problem=problem, option_values=old.option_values), kept


def _settings(setup: Setup, account: Account) -> dict[str, Any]:
    problem, menu = setup.problem, setup.problem.menu
    own = "agent", "overdraft", "max_credit", "quota", "period", "silence", "unknown", "max_pending"
    values = {
        **{name: getattr(account, name) for name in ("budget", "holdout", "pilot")},
        **{name: getattr(setup, name) for name in own},
        **{"objective": problem.objective, "theta": problem.theta, "floor": problem.floor},
        **{"caps": setup.site.caps, "coefficients": setup.site.coefficients},
        "choices": None if menu.listed is None else menu.price(menu.listed),
    }
    return {name: np.array(value).tolist() for name, value in values.items()}


def _meanings(old: Setup, new: Setup) -> dict[str, tuple[Any, Any]]:
    """What must not differ. The new log may have more columns and options than the old."""
    columns, options = _columns(old), _options(old)
    named = bool(old.site.columns)
    shared = [each for each in _columns(new) if each in columns or not named]
    offered = [each for each in options if each in _options(new)] if options else _options(new)
    return {
        "list of options": (options, offered),
        "list of resources": (old.site.resource_names, new.site.resource_names),
        "list of features": (columns, shared if shared == columns else _columns(new)),
        "list of columns that a resource sets": (_set_columns(old), _set_columns(new)),
        "outcome, limit or scale": (_answers(old), _answers(new)),
    }


def _encoding(setup: Setup) -> tuple[Any, ...]:
    return setup.site.spans, setup.site.categories, _options(setup), setup.problem.shape


def _columns(setup: Setup) -> list[str]:
    return [column for column in setup.site.spans if column not in setup.site.indicators]


def _set_columns(setup: Setup) -> list[str]:
    return [column for column, span in setup.site.spans.items() if span.start in setup.site.sets]


def _options(setup: Setup) -> list[str]:
    return [] if setup.problem.options is None else list(setup.problem.options.names)


def _answers(setup: Setup) -> str:
    if (quantity := setup.problem.quantity) is not None:  # Its scale follows from the history.
        return f"outcomes, of which {quantity.better} is better, with the limit {quantity.limit}"
    return str(setup.problem.scale or "yes or no")
