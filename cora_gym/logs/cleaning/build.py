"""From a table's cells to the arrays of a `Log`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from cora_gym.logs import limits
from cora_gym.logs.cleaning import gaps, outcome, totals
from cora_gym.logs.cleaning.amounts import with_amounts
from cora_gym.logs.cleaning.columns import Columns, interpret, without_declared
from cora_gym.logs.cleaning.options import with_options
from cora_gym.logs.cleaning.values import check_rating_rule, values_of
from cora_gym.logs.log import Log
from cora_gym.logs.reading.table import Table, errors_named
from cora_gym.logs.spec import Spec
from cora_gym.logs.spec.file import check_apart
from cora_gym.utils.checks import Array


def make_log(spec: Spec, table: Table) -> Log:
    spec = replace(spec, complaint=outcome.settled(spec.complaint, table))
    check_apart(spec.complaint, spec.features)
    if spec.rating:
        check_rating_rule(spec)
    with errors_named(spec.data.name):
        return _log(spec, *_rows_of_data(spec, table))


def _rows_of_data(spec: Spec, table: Table) -> tuple[Table, Columns]:
    table = without_declared(table, spec.missing)
    table = totals.without(table, totals.labelled(table, spec.data.decimal))
    if not len(table.row_numbers):
        raise ValueError("it has no rows of data")
    columns = interpret(spec, table)
    summaries = totals.unlabelled(table, [*columns.numbers.values()], [*columns.outcomes.values()])
    kinds = columns.features, columns.options, columns.outcomes, columns.prices
    for kind in kinds if summaries.any() else ():
        for name in kind:
            kind[name] = kind[name][~summaries]
    return totals.without(table, summaries), columns


def _log(spec: Spec, table: Table, columns: Columns) -> Log:
    _check_units(spec, columns.units)
    answers = outcome.answers(spec.complaint, columns.outcomes, table)
    keep, dropped, imputable = gaps.usable(spec, columns, answers, table)
    table.notes += gaps.doubts(spec, columns, answers)
    kind, outcomes = values_of(spec, columns.outcomes, keep, table)
    for name in columns.features:
        columns.features[name] = columns.features[name][keep]
    gaps.impute(columns, table)
    listed, resources = tuple(columns.features), spec.resources.values()
    features, names, categories = _matrix(columns, int(keep.sum()))
    compared = any(test.other for test in spec.complaint.conditions)
    log = Log(
        features=features,
        complaints=answers[keep] + 0.0,
        complaint_rule=spec.complaint.text,
        feature_names=names,
        columns=listed,
        categories=categories,
        missing={name: spec.missing[name] for name in spec.features if name in spec.missing},
        resource_names=tuple(spec.resources),
        coefficients=np.array([[r.effect.get(name, 0.0) for r in resources] for name in names]),
        sets=tuple(names.index(r.sets) if r.sets else None for r in resources),
        levels=(),
        budget=np.array([r.budget for r in resources]),
        floor=np.zeros(len(resources)),
        cap=np.array([r.cap for r in resources]),
        truth=spec.truth,
        users=_user_codes(table.columns[spec.user], keep) if spec.user else None,
        outcome=kind,
        outcomes=outcomes,
        outcome_column=spec.outcome or spec.rating,
        options=None,
        lower=features.min(axis=0),
        upper=features.max(axis=0),
        horizon=spec.horizon,
        history=spec.history,
        units={name: unit for name, unit in columns.units.items() if unit},
        rows_read=len(keep) + sum(map(len, table.skipped.values())),
        dropped=tuple(dropped),
        imputable=imputable,
        notes=tuple(dict.fromkeys(table.notes)),
        format=3 if compared or table.json_array else table.format,
    )
    if spec.options:
        return with_options(log, spec, columns, keep, table)
    return with_amounts(log, spec.resources)


def _check_units(spec: Spec, units: dict[str, str]) -> None:
    for test in spec.complaint.conditions:
        if len({units.get(name) for name in test.columns} - {None, ""}) > 1:
            sides = " with ".join(f"{name!r} in {units[name]}" for name in test.columns)
            raise ValueError(f"the complaint rule compares {sides}; use one unit")


def _matrix(columns: Columns, rows: int) -> tuple[Array, tuple[str, ...], dict[str, list[str]]]:
    """The features with one for each level, their names, and the levels that occur."""
    values, categories, names = columns.features, {}, []
    for name in values:
        if name in columns.levels:
            present, values[name] = np.unique(values[name], return_inverse=True)
            categories[name] = [columns.levels[name][int(i)] for i in present]
        names += [f"{name}={x}" for x in categories[name]] if name in categories else [name]
    limits.within(limits.FEATURES, len(names))
    limits.within(limits.VALUES, len(names) * rows)
    features, d = np.empty((rows, len(names))), 0
    for name in list(values):
        column = values.pop(name)[:, None] + 0.0  # Adding zero turns -0.0 into 0.0.
        block = column == np.arange(len(categories[name])) if name in categories else column
        features[:, d : d + block.shape[1]] = block
        d += block.shape[1]
    return features, tuple(names), categories


def _user_codes(column: Any, keep: Array) -> Array:
    if not isinstance(column, np.ndarray):
        ids = pc.utf8_trim_whitespace(column)
        column = np.where(pc.equal(ids, ""), np.nan, pc.index_in(ids, pc.unique(ids)))
    return np.unique(column[keep], return_inverse=True, equal_nan=False)[1]
