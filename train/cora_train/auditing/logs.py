"""A journal as tables: the log that `cora fit` reads, and how each amount was chosen."""

from typing import Any

import numpy as np
import pandas as pd

from cora_agents.live.granting import AGENT, HOLDOUT, PILOT
from cora_agents.live.journal.reading import Records
from cora_gym.core.outcome import Quantity, Scale
from cora_gym.logs.names import plain_name
from cora_gym.utils.checks import Array


def own_name(records: Records, name: str) -> str:
    """One of our columns, kept apart from the log's column of that name."""
    taken = [*records.setup.site.spans, *_option_columns(records)]
    while plain_name(name) in map(plain_name, taken):
        name = f"live_{name}"
    return name


def lacking_values(records: Records) -> int:
    """The answers that said only yes or no, where they could have had an outcome."""
    values = records.columns[records.setup.problem.outcome.name]
    return int((np.isfinite(records.columns["complaint"]) & np.isnan(values)).sum())


def log_of(records: Records) -> pd.DataFrame:
    """The answered users, with their features once they had their amounts."""
    columns = records.columns
    table = _features(records, columns["after"])
    own = _answers(records) | {"group": columns["group"], "ticket": columns["ticket"]}
    own |= _choices(records, "amount", "option", columns["amounts"])
    if _has_ids(records):  # The ticket stands in for a user with no id, who comes only once.
        ids = columns["user"].astype(str)
        own["user"] = np.where(ids != "", ids, columns["ticket"].astype(str))
    for column in _option_columns(records):
        table[column] = [records.setup.option_values[name][column] for name in own["option"]]
    table |= {own_name(records, name): values for name, values in own.items()}
    return pd.DataFrame(table)[np.isfinite(columns["complaint"])].reset_index(drop=True)


def decisions_of(records: Records) -> pd.DataFrame:
    columns = records.columns
    group, holdout, pilot = columns["group"], columns["holdout"], columns["pilot"]
    chosen = [group == name for name in (HOLDOUT, PILOT, AGENT)]
    table: dict[str, Any] = {
        "ticket": columns["ticket"],
        "time": np.datetime_as_string((1e3 * columns["time"]).astype("M8[ms]"), timezone="UTC"),
        "group": group,
        "group_probability": np.select(chosen, [holdout, pilot, 1 - holdout - pilot], 1.0),
        "propensity": np.where(chosen[1], columns["propensity"], np.nan),
    }
    table |= _choices(records, "amount", "option", columns["amounts"])
    table |= _choices(records, "proposed", "proposed_option", columns["proposed"])
    table |= _amounts(records, "cap", columns["caps"])
    table |= _amounts(records, "budget", columns["budget"])
    table |= {"cut": columns["cut"].astype(int), "filled": list(map("; ".join, columns["filled"]))}
    table |= _answers(records)
    if _has_ids(records):
        table["user"] = columns["user"].astype(str)
    return pd.DataFrame(table)


def changes_of(records: Records) -> pd.DataFrame:
    """The settings that have changed, each after so many decisions. The values are JSON."""
    table = pd.DataFrame(records.changes, columns=["time", "decisions", "setting", "old", "new"])
    return table.assign(time=pd.to_datetime(table.time, unit="s", utc=True).dt.floor("s"))


def scenario_of(records: Records, data: str) -> dict[str, Any]:
    """The scenario file of a log that `log_of` made."""
    site = records.setup.site
    features = [column for column in site.spans if column not in site.indicators]
    document = {"data": data, "features": features} | _answer_keys(records)
    # An option's name stays text, even if it looks like a number.
    options = _an_option(records)
    texts = [*site.categories, *(name for name, x in options.items() if isinstance(x, str))]
    optional = {
        "options": list(options),
        "categories": list(dict.fromkeys(texts)),
        "impute": bool(site.indicators),
        "user": _has_ids(records) and own_name(records, "user"),
    }
    document |= {key: value for key, value in optional.items() if value}
    return document | {"resources": _priced(records) if options else _in_amounts(records)}


def _has_ids(records: Records) -> bool:
    return bool((records.columns["user"] != b"").any())


def _answer_keys(records: Records) -> dict[str, Any]:
    outcome = records.setup.problem.outcome
    column, complaint = own_name(records, outcome.name), own_name(records, "complaint")
    if isinstance(outcome, Scale):
        sign = "<=" if outcome.worst < outcome.best else ">="
        rule = f"{column} {sign} {outcome.ratings[outcome.complaints - 1]:g}"
        return {"complaint": rule, "rating": column, "scale": sorted((outcome.worst, outcome.best))}
    if not isinstance(outcome, Quantity) or lacking_values(records):
        return {"complaint": complaint}
    if outcome.limit is not None:
        complaint = f"{column} {'>' if outcome.better == 'lower' else '<'} {outcome.limit!r}"
    return {"complaint": complaint, "outcome": column, "better": outcome.better}


def _an_option(records: Records) -> dict[str, Any]:
    """The values of one option in the log's columns. Empty where users get amounts."""
    if records.setup.problem.menu.ordered:
        return {}
    return next(iter(records.setup.option_values.values()), {own_name(records, "option"): ""})


def _priced(records: Records) -> dict[str, Any]:
    site, budget = records.setup.site, records.account.budget
    prices = [own_name(records, column) for column in _amounts(records, "amount", budget)]
    rows = zip(site.resource_names, prices, budget, strict=True)
    return {name: {"price": price, "budget": amount} for name, price, amount in rows}


def _in_amounts(records: Records) -> dict[str, Any]:
    site, problem, resources = records.setup.site, records.setup.problem, {}
    column_of = {span.start: column for column, span in site.spans.items()}
    for k, name in enumerate(site.resource_names):
        moved = np.flatnonzero(site.coefficients[:, k]).tolist()
        own: dict[str, Any] = {"effect": {column_of[d]: site.coefficients[d, k] for d in moved}}
        if len(moved) == 1 and moved[0] in site.sets:
            own = {"sets": column_of[moved[0]]}
        own |= {"budget": records.account.budget[k], "cap": site.caps[k]}
        if problem.levels is not None and (levels := problem.levels[k]) is not None:
            own["levels"] = levels.tolist()
        resources[name] = own
    return resources


def _features(records: Records, points: Array) -> dict[str, Any]:
    """By the log's columns. A value that was missing, and was filled in, is empty again."""
    site, table = records.setup.site, {}
    for column, span in site.spans.items():
        if levels := site.categories.get(column):
            table[column] = np.array(levels, object)[points[:, span].argmax(axis=1)]
        else:
            table[column] = points[:, span.start].copy()
    for indicator, column in site.indicators.items():
        table[column][table.pop(indicator) == 1] = np.nan
    for row, filled in enumerate(records.columns["filled"]):
        for column in filled:
            table[column][row] = np.nan
    return table


def _amounts(records: Records, name: str, values: Array) -> dict[str, Any]:
    resources = records.setup.site.resource_names
    names = [name] if len(resources) == 1 else [f"{name}_{each}" for each in resources]
    return dict(zip(names, values.T, strict=True))


def _choices(records: Records, amount: str, option: str, choices: Array) -> dict[str, Any]:
    """The columns of the prices, and that of the options' names if there are options."""
    table = _amounts(records, amount, records.setup.problem.menu.price(choices))
    if (options := records.setup.problem.options) is not None:
        table[option] = np.array(options.names, object)[options.numbers(choices)]
    return table


def _option_columns(records: Records) -> list[str]:
    """Those that define an option, if the options came from a log."""
    return list(next(iter(records.setup.option_values.values()), ()))


def _answers(records: Records) -> dict[str, Any]:
    return {
        measure.name: pd.array(records.columns[measure.name], "Int64" if measure.bounded else float)
        for measure in records.setup.problem.outcome.measures
    }
