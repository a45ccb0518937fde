"""What each column of a table is read as: numbers, levels or times."""

import shlex
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cora_gym.logs.cleaning import outcome, stamps
from cora_gym.logs.cleaning.cells import Cells, bare_numbers
from cora_gym.logs.cleaning.levels import is_labels, levels_of, may_be_ids, names_of
from cora_gym.logs.names import level_text, printable
from cora_gym.logs.reading.table import Table
from cora_gym.logs.spec import Spec
from cora_gym.logs.spec.rule import NUMBER
from cora_gym.utils.checks import Array

_LARGEST = 1e100  # Squares of the features must stay finite.


@dataclass
class Columns:
    """Floats, with NaN where a value is missing. A level is its number."""

    features: dict[str, Array] = field(default_factory=dict)
    options: dict[str, Array] = field(default_factory=dict)
    outcomes: dict[str, Array] = field(default_factory=dict)  # the rule's numbers, and the outcome
    prices: dict[str, Array] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # the columns of the derived features

    @property
    def numbers(self) -> dict[str, Array]:
        """The features that are a column's own numbers."""
        others = {*self.levels, *self.sources}
        return {name: values for name, values in self.features.items() if name not in others}


def without_declared(table: Table, missing: dict[str, list[str]]) -> Table:
    """A copy of the table, in which the values that mean "not measured" are empty."""
    columns = {name: _blank(each, missing.get(name, ())) for name, each in table.columns.items()}
    return replace(table, columns=columns, notes=list(table.notes))


def _blank(column: Any, values: Collection[str]) -> Any:
    if not values:
        return column
    if isinstance(column, np.ndarray):
        numbers = [float(each) for each in values if NUMBER.fullmatch(each)]
        return np.where(np.isin(column, numbers), np.nan, column)
    plain = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_trim_whitespace(column)), ".")
    plain = pc.replace_substring_regex(plain, r"^(-?\d+)(\.0+|,00?)$", r"\1")
    return pc.if_else(pc.is_in(plain, pa.array(list(values))), "", column)


def interpret(spec: Spec, table: Table) -> Columns:
    found, decimal = Columns(), spec.data.decimal
    values: dict[str, Array] = {}
    numeric: dict[str, Cells] = {}
    evidence: set[str] = set()
    outcomes = outcome.numeric_columns(spec, table)
    counted = {*spec.moved, *outcomes, *spec.prices}
    for name in counted.intersection(spec.categories + spec.times):
        raise ValueError(
            f"{name!r} is used as a number, so it cannot be in `categories` or `times`"
        )
    for name in dict.fromkeys([*spec.features, *spec.options, *outcomes, *spec.prices]):
        column = _blank(table.columns[name], outcomes.get(name, ()))
        free = name in spec.features and name not in counted  # It need not be numbers.
        if name in spec.times or (
            free and name not in spec.categories and stamps.is_stamps(column)
        ):
            derived = stamps.time_features(name, table)
            values |= derived
            found.sources |= dict.fromkeys(derived, name)
        elif name in outcome.yes_no_columns(spec.complaint):
            values[name] = outcome.yes_no(name, column, table)
        elif isinstance(column, np.ndarray):
            values[name] = column
        elif name in spec.options and name not in counted and _is_names(spec, name, table):
            values[name], found.levels[name] = names_of(Cells(name, column, table))
        elif (
            name not in spec.categories
            and (bare := bare_numbers(column, decimal))
            and not (free and not bare[1] and may_be_ids(column))
        ):
            values[name] = bare[0]
            evidence |= bare[1]
        else:
            cells = Cells(name, column, table)
            if name in {*spec.moved, *spec.prices} and cells.is_text and not cells.numeric.any():
                _refuse_text(cells)
            if name in spec.categories or (free and is_labels(cells, spec.format)):
                # Pooling would make one user of several that were measured apart.
                pool = spec.truth != "measured"
                values[name], found.levels[name] = levels_of(cells, spec.format, pool=pool)
            else:
                values[name], numeric[name] = np.empty(0), cells
    evidence.update(*(cells.evidence() for cells in numeric.values()))
    if not evidence and not table.continental:
        evidence = {"."}
    for name in list(numeric):
        values[name], found.units[name] = numeric.pop(name).numbers(decimal, evidence)
    roles = (
        (found.features, {*spec.features, *found.sources}),
        (found.options, spec.options),
        (found.outcomes, outcomes),
        (found.prices, spec.prices),
    )
    for name in list(values):
        column = values.pop(name)
        if name not in found.levels:  # Such as -1 for "-1 ms".
            column = _blank(column, spec.missing.get(name, ()))
        column = np.where(abs(column) < _LARGEST, column, np.nan)
        for kind, names in roles:
            if name in names:
                kind[name] = column
    for name, column in found.numbers.items():
        if name not in spec.moved and stamps.looks_like_unix_time(name, column):
            table.notes.append(
                f"{name!r} is read as a number; if it is a Unix time, name it in `times`"
            )
    return found


def _refuse_text(cells: Cells) -> None:
    names = sorted({level_text(text) for text in cells.texts.filter(~cells.absent).to_pylist()})
    prices = [f"{printable(name)}:PRICE" for name in names[:5]] + ["..."] * (len(names) > 5)
    flags = shlex.join(["--options", cells.name, "--price", ",".join(prices)])
    cells.refuse(
        cells.valued,
        f"is not a number, as an amount or a price is. For choices with no order use {flags}, with "
        "a number for each PRICE; in a scenario file, `options` and a `price` for the resource",
    )


def _is_names(spec: Spec, name: str, table: Table) -> bool:
    """Options are numbers only if all are plain ones, so that 720p and yes keep their names."""
    cells = Cells(name, table.columns[name], table)
    plain = cells.numeric & cells.matches(r"^[-+]?[\d.,]+(e[-+]\d+)?$")
    return name in spec.categories or not plain[~cells.absent].all()
