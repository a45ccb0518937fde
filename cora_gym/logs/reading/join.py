"""A left join: each row of the log takes columns from the row of a second table with its key."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cora_gym.logs import limits
from cora_gym.logs.names import printable
from cora_gym.logs.reading.table import PER_FILE, Table, as_text
from cora_gym.logs.spec.data import Join


def add_columns(
    table: Table, other: Table, join: Join, wanted: Sequence[str], decimal: str | None
) -> None:
    """Give `table` those of the `wanted` columns that `other` has. Unmatched rows are empty."""
    names = [name for name in wanted if name in other.columns]
    table.header = [*table.header, *(name for name in other.header if name not in table.header)]
    table.notes += [f"in {join.data.name}, {note}" for note in other.notes]
    if not names:
        table.notes.append(f"no column is taken from {join.data.name}")
        return
    ours, theirs = _keys(table, join.on), _keys(other, join.on.values())
    first = pc.index_in(theirs, theirs, skip_nulls=True)
    rows = pc.index_in(ours, theirs, skip_nulls=True)
    if rows.null_count == len(rows):
        shown = " and ".join(f"{_shown(keys, 0)!r}" for keys in (ours, theirs) if len(keys))
        raise ValueError(f"none of its keys is in the log; the two tables begin with {shown}")
    found = np.asarray(rows.fill_null(0))
    for name in names:
        text = as_text(other.columns[name], decimal)
        differs = pc.and_(pc.not_equal(text, text.take(first)), pc.is_in(theirs, ours))
        if (index := pc.index(differs, True).as_py()) >= 0:
            raise ValueError(
                f"{other.place(name, first[index].as_py())} and {other.place(name, index)} have "
                f"the key {_shown(theirs, index)!r} and differ in {name!r}; a joined table has one "
                "row for each key"
            )
        limits.within(limits.BYTES, pc.sum(pc.binary_length(text).take(rows)).as_py())
        if isinstance(other.columns[name], np.ndarray):
            table.columns[name] = np.where(rows.is_valid(), other.columns[name][found], np.nan)
        else:
            table.columns[name] = text.take(rows).fill_null("")
        table.joined[name] = other.row_numbers[found] + len(table.files) * PER_FILE
    table.files = [*table.files, *(file or join.data.name for file in other.files)]
    table.continental |= other.continental
    table.json_array |= other.json_array
    if rows.null_count:
        index = pc.index(rows.is_null(), True).as_py()
        table.notes.append(
            f"{rows.null_count:,} row(s) have a key that is not in {join.data.name} (first in "
            f"{table.place('', index)}: {_shown(ours, index)!r}), so its columns are empty there"
        )


def _keys(table: Table, names: Iterable[str]) -> Any:
    """One text for each row, or null. 3 and 3.0 are one key; case and leading zeros count."""
    parts = []
    for name in names:
        text = pc.utf8_trim_whitespace(as_text(table.columns[name]))
        text = pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1")
        parts.append(pc.if_else(pc.equal(text, ""), pa.scalar(None, pa.string()), text))
    keys = pc.binary_join_element_wise(*parts, "\x1f")
    return keys.combine_chunks() if isinstance(keys, pa.ChunkedArray) else keys


def _shown(keys: Any, index: int) -> str:
    return printable(keys[index].as_py() or "")
