"""Text with a separator between its cells: CSV, TSV and the like."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, tee
from typing import IO, Any

from cora_gym.logs import limits
from cora_gym.logs.reading.layout import HEAD, Row, collect, named, usual_width
from cora_gym.logs.reading.table import Request, Table
from cora_gym.logs.text import Text

_SEPARATORS = "\t;,| "
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d\d?|\d{4,})")
_NUMBER = re.compile(r"\s*[-+]?\.?\d")


def read_delimited(text: Text, request: Request) -> Table:
    with text.open() as file, _long_cells():
        lines = [line[:100_000] for line in islice(file, HEAD)]
        heads = {sep: [next(_reader([line], sep))[:2000] for line in lines] for sep in _SEPARATORS}

        def score(separator: str) -> tuple[int, bool, int]:
            head = heads[separator]
            found = max((named(cells, request.wanted) for cells in head), default=0)
            width, rows = usual_width(head)
            return found, width == len(request.data.columns), rows

        separator = max(_SEPARATORS, key=score)
        file.seek(0)
        doubtful: list[int] = []
        table = collect(_records(file, separator, doubtful), request)
    if doubtful:
        table.notes.append(
            f"{len(doubtful):,} row(s) have a quoted cell of several lines that look like rows "
            f"(first in row {doubtful[0]}); if they are rows, remove the quotes around them"
        )
    cells = (cell for row in heads[separator] for cell in row)
    table.continental = separator == ";" or any(map(_DECIMAL_COMMA.fullmatch, cells))
    return table


@contextmanager
def _long_cells() -> Iterator[None]:
    """The csv module's own limit, which is one for the whole process, is below ours."""
    before = csv.field_size_limit(max(csv.field_size_limit(), limits.most(limits.LINE_BYTES)))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _reader(lines: Any, separator: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _records(file: IO[str], separator: str, doubtful: list[int]) -> Iterator[Row]:
    """The rows. The numbers of those that may have swallowed others are added to `doubtful`."""
    source, copy = tee(file)
    reader, number, above = _reader(source, separator), 1, list[str]()
    try:
        for cells in reader:
            first = next(copy)
            if reader.line_num > number:
                lines = [first, *islice(copy, reader.line_num - number)]
                if _may_be_rows(lines, separator, above):
                    if len(cells) != len(above) and any(map(_NUMBER.match, above)):
                        raise csv.Error
                    doubtful.append(number)
            yield number, cells
            number, above = reader.line_num + 1, cells if len(cells) > 1 else above
    except csv.Error:
        raise ValueError(
            f"row {number} has a quote that is not closed, or a cell of over 1 MB; a cell that "
            'holds a quote is written like "a 5"" screen"'
        ) from None


def _may_be_rows(lines: list[str], separator: str, above: list[str]) -> bool:
    """Whether several lines of one record look like the row `above` it, but for their quotes.

    A stray quote swallows the rows below it. That mostly breaks the rules of CSV, and then raises
    `csv.Error`; but two stray quotes can make a valid cell.
    """
    rows = list(_reader((line.replace('"', "") for line in lines), separator))
    if any(len(row) > max(len(above) / 2, 1) for row in rows[1:]):
        next(_reader(lines, separator, strict=True))
    # In place of a number a row may have a word such as NA, but no sentence.
    numeric = [i for i, cell in enumerate(above) if _NUMBER.match(cell)]
    alike = [
        row
        for row in rows
        if len(row) == len(above) > 1
        and all(_NUMBER.match(row[i]) or " " not in row[i].strip() for i in numeric)
    ]
    return len(alike) > 1
