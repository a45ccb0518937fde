"""JSON with an object for each row, in lines or an array. Nested keys are named like `net.rtt`."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import IO, Any

import numpy as np

from cora_gym.logs import limits
from cora_gym.logs.names import find_name, plain_name
from cora_gym.logs.reading.table import Batches, OtherTable, Request, Table
from cora_gym.logs.text import Text

_Records = Iterator[tuple[int, dict[Any, Any]]]
_SPACE = re.compile(r"[\s\x1a]+")


def read_records(text: Text, request: Request, *, array: bool) -> Table:
    header: dict[str, None] = {}

    @lru_cache(1000)
    def keys_in(names: tuple[str, ...]) -> list[str | None]:
        """Each wanted column's key in a record with these keys. One that it lacks is empty."""
        header.update(dict.fromkeys(names))
        limits.within(limits.COLUMNS, len(header))
        known = set(map(plain_name, names))
        return [
            names[find_name("key", name, names)] if plain_name(name) in known else None
            for name in request.wanted
        ]

    rows, numbers = Batches(len(request.wanted)), []
    for number, record in _records(text, request, array=array):
        cells = map(record.get, keys_in(tuple(record)))
        rows.add([cell if type(cell) is str else _cell(cell) for cell in cells])
        numbers.append(number)
    found = request.places(dict(zip(map(plain_name, header), header, strict=True)).values())
    columns = dict(zip(request.wanted, rows.columns(), strict=True))
    kept = {name: columns[name] for name in found}
    return Table(kept, np.array(numbers), [*header], format=2, json_array=array)


def _records(text: Text, request: Request, *, array: bool) -> _Records:
    """Numbers stay text, so that a long id keeps all its digits."""
    written = (lambda digits: digits.replace(".", ",")) if request.data.decimal == "," else str
    decoder = json.JSONDecoder(parse_float=written, parse_int=str, parse_constant=str)
    with text.open() as file:
        yield from _elements(file, decoder, request) if array else _lines(file, decoder)


def _lines(file: IO[str], decoder: json.JSONDecoder) -> _Records:
    for number, line in enumerate(file, 1):
        if line.isspace():
            continue
        try:
            yield number, _row(decoder.decode(line), line.count("{"))
        except (ValueError, RecursionError):
            kind = OtherTable if number == 1 else ValueError
            raise kind(f"row {number} is not one whole JSON object, as JSON lines are") from None


def _elements(file: IO[str], decoder: json.JSONDecoder, request: Request) -> _Records:
    """The array is never held whole: the text in hand reaches one longest row ahead."""
    most, text, at = limits.most(limits.LINE_BYTES), "", 0

    def next_sign() -> str:
        nonlocal text, at
        while True:
            if len(text) - at < most and (more := file.read(2 * most)):
                text, at = text[at:] + more, 0
            if not (space := _SPACE.match(text, at)):
                return text[at : at + 1]
            at = space.end()

    number = 0
    while next_sign() == ("," if number else "["):
        at += 1
        if next_sign() == "]":
            break
        number += 1
        request.add_rows(1)
        try:
            start, (value, at) = at, decoder.raw_decode(text, at)
            yield number, _row(value, text.count("{", start, at))
        except (ValueError, RecursionError):
            kind = OtherTable if number == 1 else ValueError
            raise kind(
                f"row {number} of its JSON array is not a whole object of under 1 MB, such as "
                '{"rate": 2, "stalls": 0}'
            ) from None
    last, at = next_sign(), at + 1
    if last != "]" or next_sign():
        raise ValueError(f"its JSON array is cut short or damaged after row {number}")
    if not number:
        raise OtherTable("it is empty")


def _row(value: Any, braces: int) -> dict[str, Any]:
    if type(value) is not dict:
        raise ValueError
    return dict(_flat(value, "")) if braces > 1 else value


def _flat(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if type(value) is dict:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _cell(value: Any) -> str:
    return "" if value is None else json.dumps(value)
