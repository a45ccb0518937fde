"""The complaint rule, applied to a table's columns."""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from cora_gym.logs.cleaning.cells import NOT_YES_NO, Cells, bare_numbers
from cora_gym.logs.cleaning.levels import is_labels
from cora_gym.logs.names import YES_NO, is_among, plain_level, printable
from cora_gym.logs.reading.table import Table
from cora_gym.logs.spec import Spec
from cora_gym.logs.spec.rule import COMPARE, NUMBER, Condition, Rule
from cora_gym.utils.checks import Array, unknown


def yes_no_columns(rule: Rule) -> set[str]:
    return {each.column for each in rule.conditions if each.operator == "yes"}


def yes_no(name: str, column: Any, table: Table) -> Array:
    if not isinstance(column, np.ndarray):
        return Cells(name, column, table).yes_no()
    if (wrong := ~np.isin(column, (0, 1)) & ~np.isnan(column)).any():
        index = int(np.argmax(wrong))
        raise ValueError(
            f"column {name!r}, {table.place(name, index)}: {column[index]:g} {NOT_YES_NO}"
        )
    return column


def settled(rule: Rule, table: Table) -> Rule:
    """The rule as it reads in this table, with each word either a value or a column."""

    def settle(test: Condition) -> Condition:
        if test.other and test.values:
            named = test.other in table.columns and _is_column(test.column, test.other, table)
            return test._replace(values=()) if named else test._replace(other=None)
        return test

    return rule.among(table.columns).changed(settle)


def _is_column(name: str, word: str, table: Table) -> bool:
    """Whether the word in `name == word` is a column: one of the same kind, and not a value."""
    column = table.columns[name]
    texts = [] if isinstance(column, np.ndarray) else pc.unique(column).to_pylist()
    if plain_level(word) in map(plain_level, texts):
        return False
    if _number(word) is not None:
        table.notes.append(
            f"in the complaint rule {word!r} is read as yes or no; to compare with the column of "
            "that name, write it on the left"
        )
        return False
    return _holds_numbers(name, table) == _holds_numbers(word, table)


def _holds_numbers(name: str, table: Table) -> bool:
    column = table.columns[name]
    return isinstance(column, np.ndarray) or not Cells(name, column, table).is_text


def numeric_columns(spec: Spec, table: Table) -> dict[str, list[str]]:
    """The columns of the answer that are numbers, each with the words that the rule looks for."""
    found, rule = {}, spec.complaint
    for name in (*rule.columns, *([spec.outcome] if spec.outcome else ())):
        tests = [each for each in rule.conditions if is_among(name, each.columns)]
        if (
            isinstance(table.columns[name], np.ndarray)
            or name == spec.outcome
            or any(each.operator not in ("==", "!=", "empty") for each in tests)
            or (
                any(each.values and is_numeric(each) for each in tests)
                and not _is_text(name, table)
            )
            or (any(each.other for each in tests) and _holds_numbers(name, table))
        ):
            values = [value for each in tests for value in each.values]
            found[name] = [plain_level(value) for value in values if _number(value) is None]
    return found


def _is_text(name: str, table: Table) -> bool:
    if bare_numbers(table.columns[name], None):
        return False
    cells = Cells(name, table.columns[name], table)
    if cells.is_yes_no or cells.is_text:
        return is_labels(cells, 1)
    # Status codes, with a word such as "timeout" where there was none.
    words = cells.valued & ~cells.matches(r"^\d+$")
    if codes := bool(words.any() and cells.matches(r"^\pL\D*$")[words].all()):
        shown = cells.example(words)
        table.notes.append(f"{name!r} has words such as {shown!r}, so it is compared as text")
    return codes


def _number(value: str) -> float | None:
    return float(value) if NUMBER.fullmatch(value) else YES_NO.get(value.lower())


def is_numeric(test: Condition) -> bool:
    return all(_number(value) is not None for value in test.values)


def answers(rule: Rule, numbers: dict[str, Array], table: Table) -> Array:
    """For each row 1.0 or 0.0, or NaN. `numbers` holds the `numeric_columns`."""

    codes: dict[str, int] = {}

    def coded(name: str) -> Array:
        """A number for each text, which is the same in all columns."""
        cells = Cells(name, table.columns[name], table)
        found = [
            codes.setdefault(plain_level(text), len(codes)) for text in cells.texts.to_pylist()
        ]
        return np.where(cells.absent, np.nan, found).take(cells.codes)

    def test(condition: Condition) -> Array:
        name, operator, values, other = condition
        column = table.columns[name]
        if other:
            left, right = (
                numbers[each] if name in numbers else coded(each) for each in (name, other)
            )
            return np.where(np.isnan(left + right), np.nan, COMPARE[operator](left, right))
        if name in numbers and is_numeric(condition):
            result = compare(condition, numbers[name])
            if operator == "empty" and not isinstance(column, np.ndarray):
                cells = Cells(name, column, table)  # A word that the rule looks for is a value.
                result *= ~(cells.valued & ~cells.numeric)[cells.codes]
            return result
        table.format = 2
        if isinstance(column, np.ndarray):
            raise ValueError(f"column {name!r} holds numbers, but the rule compares it with text")
        cells = Cells(name, column, table)
        if operator == "empty":
            return np.asarray(cells.absent[cells.codes], np.float64)
        texts = [plain_level(text) for text in cells.texts.to_pylist()]
        sought = {plain_level(value): value for value in values}
        for key in sorted(sought.keys() - set(texts)):
            known = map(printable, cells.texts.filter(~cells.absent)[:1000].to_pylist())
            message = unknown(f"value of {name!r} in the complaint rule:", sought[key], known)
            if len(rule.conditions) == 1 and sought.keys().isdisjoint(texts):
                raise ValueError(message)
            table.notes.append(message)
        equal = np.array([text in sought for text in texts])
        holds = np.where(cells.absent & ~equal, np.nan, equal == (operator == "=="))
        return holds.take(cells.codes)

    if not isinstance(rule.root, Condition) or rule.literal:
        table.format = 2
    return rule.apply(test)


def compare(test: Condition, values: Array) -> Array:
    if test.operator == "yes":
        return values
    if test.operator == "empty":
        return np.isnan(values) + 0.0
    results = np.array([COMPARE[test.operator](values, _number(each) or 0) for each in test.values])
    holds = results.all(axis=0) if test.operator == "!=" else results.any(axis=0)
    return np.where(np.isnan(values), np.nan, holds)
