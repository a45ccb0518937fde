"""What every reader is asked for, and what it gives: columns of a log, not yet interpreted."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cora_gym.logs import limits
from cora_gym.logs.names import find_name, plain_name
from cora_gym.logs.spec.data import Data
from cora_gym.utils.checks import Array

_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)
PER_FILE = 10**9  # The number of row r of file f is f * PER_FILE + r.


class OtherTable(ValueError):
    """The file is not a table with the needed columns. In a folder, such a file is left out."""


@contextmanager
def errors_named(name: str) -> Iterator[None]:
    """Put a file's name before an error."""
    try:
        yield
    except (*_DAMAGE, pa.ArrowException) as error:
        raise ValueError(f"{name}: it is damaged or cut short ({error})") from None
    except UnicodeError as error:
        raise ValueError(f"{name}: set the right `encoding` ({error})") from None
    except ValueError as error:
        kind = OtherTable if isinstance(error, OtherTable) else ValueError
        raise kind(f"{name}: {error}") from None


class Request(NamedTuple):
    """The columns to read from each file of a table."""

    data: Data
    wanted: tuple[str, ...]
    needed: tuple[str, ...]  # the others may be in a joined table
    ids: frozenset[str]  # read as text, even where a file has them as numbers
    features: int  # how many the log has, for the limit on values
    total: limits.Total
    format: int  # of the scenario file

    def places(self, header: Iterable[Any]) -> dict[str, int]:
        """Where the wanted columns are, as far as the file has them."""
        names = list(header)
        known, found = set(map(plain_name, names)), {}
        for name in self.wanted:
            if (present := plain_name(name) in known) or name in self.needed:
                try:
                    found[name] = find_name("column", name, names)
                except ValueError as error:
                    raise error if present else OtherTable(error) from None
        return found

    def add_rows(self, rows: int) -> None:
        self.total.add(limits.ROWS, rows)
        self.total.add(limits.VALUES, rows * self.features)


@dataclass
class Table:
    """The wanted columns of a log, as Arrow text, or as floats where the file has types."""

    columns: dict[str, Any]
    row_numbers: Array
    header: list[str] = field(default_factory=list)  # the names of all the file's columns
    skipped: dict[str, list[int]] = field(default_factory=dict)  # rows that are not data, by kind
    notes: list[str] = field(default_factory=list)
    continental: bool = False  # semicolons or decimal commas, so that 1.234 may be thousands
    labels: Any = None  # the start of each row's first cell, in a file of rows
    files: list[str] = field(default_factory=lambda: [""])  # "" where the log is one file
    joined: dict[str, Array] = field(default_factory=dict)  # the row numbers of joined columns
    format: int = 1  # the oldest format of a scenario file that reads it so
    json_array: bool = False  # whether a file is one, which takes format 3

    def is_ascii(self) -> bool:
        checks = (pc.all(pc.string_is_ascii(each), min_count=0) for each in self.columns.values())
        return all(check.as_py() for check in checks)

    def origin(self, number: int) -> tuple[int, str]:
        """The row as an editor shows it, and its file."""
        return int(number % PER_FILE), self.files[number // PER_FILE]

    def place(self, column: str, index: int) -> str:
        row, file = self.origin(self.joined.get(column, self.row_numbers)[index])
        return f"row {row} of {file}" if file else f"row {row}"


def as_text(column: Any, decimal: str | None = None) -> Any:
    """A column as Arrow text, with numbers written with the log's decimal mark."""
    if not isinstance(column, np.ndarray):
        return column
    text = pa.array(column, from_pandas=True).cast(pa.string()).fill_null("")
    return pc.replace_substring(text, ".", decimal or ".")


class Batches:
    """Rows of text, turned into Arrow columns as they come, since Python's strings are large."""

    def __init__(self, width: int) -> None:
        self._rows: list[Any] = []
        self._parts: list[list[Any]] = [[] for _ in range(width)]

    def add(self, row: Any) -> None:
        self._rows.append(row)
        if len(self._rows) == 1000:  # Few enough to stay in the processor's cache.
            self._flush()

    def _flush(self) -> None:
        for part, cells in zip(self._parts, zip(*self._rows, strict=True), strict=False):
            part.append(pa.array(cells, pa.string()))
        self._rows.clear()

    def columns(self) -> list[Any]:
        self._flush()
        return [pa.chunked_array(part, pa.string()) for part in self._parts]
