"""One table from all the files of a log, with the tables that are joined to it."""

from collections import defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from cora_gym.logs import limits
from cora_gym.logs.reading.frames import from_frame
from cora_gym.logs.reading.join import add_columns
from cora_gym.logs.reading.kinds import read_file
from cora_gym.logs.reading.sources import File, Finder
from cora_gym.logs.reading.table import PER_FILE, OtherTable, Request, Table, as_text, errors_named
from cora_gym.logs.spec import Spec
from cora_gym.logs.spec.rule import Rule, rule_advice

if TYPE_CHECKING:
    import pandas as pd


def read_table(spec: Spec, frame: "pd.DataFrame | None" = None) -> Table:
    """The wanted columns of the log that `spec` names, or of `frame` in its place."""
    if spec.complaint.literal:
        try:
            return _read(spec, spec.complaint.literal, frame)
        except OtherTable:
            pass
    try:
        return _read(spec, spec.complaint, frame)
    except OtherTable as error:
        unknown = [name for name in spec.complaint.columns if f"{name!r}." in str(error)]
        raise OtherTable(f"{error}{rule_advice(' '.join(unknown))}") from None


def _read(spec: Spec, rule: Rule, frame: "pd.DataFrame | None") -> Table:
    keys = [name for join in spec.joins for name in join.on]
    user = [spec.user] if spec.user else []
    known = [*spec.features, *spec.options]
    used = tuple(dict.fromkeys([*known, *user, *keys, *rule.columns, *spec.numbers]))
    wanted = tuple(dict.fromkeys([*used, *rule.words]))
    ids = frozenset({*user, *keys} - {*known} | {*spec.categories})
    needed = tuple(spec.joins[0].on) if spec.joins else used
    request = Request(
        spec.data, wanted, needed, ids, len(spec.features), limits.Total(), spec.format
    )
    with Finder() as finder, Finder() as side_finder:
        sides = [[f for p in join.data.paths for f in side_finder.find(p)] for join in spec.joins]
        if frame is None:
            apart = {file.identity for side in sides for file in side}
            found = [file for path in spec.data.paths for file in finder.find(path)]
            files = [file for file in found if file.named or file.identity not in apart]
            table = _read_all(files or found, request, finder.passed)
        else:
            with errors_named(spec.data.name):
                table = from_frame(frame, request)
        for join, side in zip(spec.joins, sides, strict=True):
            _require(table, request._replace(needed=tuple(join.on)))
            theirs = tuple(join.on.values())
            rest = [name for name in wanted if name not in table.columns]
            names = tuple(dict.fromkeys([*rest, *theirs]))
            asked = Request(
                join.data, names, theirs, ids.union(theirs), len(names), limits.Total(), spec.format
            )
            other = _read_all(side, asked, ())
            with errors_named(join.data.name):
                add_columns(table, other, join, rest, spec.data.decimal)
    _require(table, request._replace(needed=used))
    return table


def _require(table: Table, request: Request) -> None:
    lacking = tuple(name for name in request.needed if name not in table.columns)
    with errors_named(request.data.name):
        request._replace(wanted=lacking).places(table.header)


def _read_all(files: list[File], request: Request, passed: Collection[str]) -> Table:
    """Files that were only found in a folder or a zip are left out if they are other tables."""
    read: list[tuple[File, Table]] = []
    errors, left_out = [], list(passed)
    limits.within(limits.FILES, len(files))
    for file in {file.identity: file for file in files}.values():
        try:
            with errors_named(file.name):
                read.append((file, read_file(file, request)))
        except OtherTable as error:
            if file.named:
                raise
            errors.append(error)
            left_out.append(file.name)
    if not read:
        raise next((error for error in errors if "Did you mean" in str(error)), errors[0])
    if request.format < 3 and (known := [(f, t) for f, t in read if f.named or not t.json_array]):
        left_out += [file.name for file, table in read if table.json_array and not file.named]
        read = known  # A stored model was fitted without the arrays in its folder.
    fullest = max((table.columns.keys() for _, table in read), key=len)
    for file, table in read:
        if table.columns.keys() != fullest:
            if file.named:
                with errors_named(file.name):
                    request._replace(needed=tuple(fullest)).places(table.header)
            left_out.append(file.name)
    read = [(file, table) for file, table in read if table.columns.keys() == fullest]
    table = read[0][1] if len(read) == 1 else _concatenate(read, request.data.decimal)
    if left_out:
        shown = ", ".join(sorted(left_out)[:5]) + ", ..." * (len(left_out) > 5)
        table.notes.append(
            f"left out {len(left_out)} file(s) as not tables of these columns: {shown}"
        )
    if len(files) > 1 or files[0].identity[1] or not request.data.paths[0].is_file():
        table.format = 2
    return table


def _concatenate(read: list[tuple[File, Table]], decimal: str | None) -> Table:
    tables, names = [table for _, table in read], [file.name for file, _ in read]
    skipped: dict[str, list[int]] = defaultdict(list)
    notes: dict[str, list[str]] = defaultdict(list)  # with the files that each is about
    seen: dict[Any, list[Any]] = defaultdict(list)  # by their length and first rows
    for f, table in enumerate(tables):
        for reason, rows in table.skipped.items():
            skipped[reason] += [f * PER_FILE + row for row in rows]
        for note in table.notes:
            notes[note].append(names[f])
        texts = [as_text(column) for column in table.columns.values()]
        alike = seen[len(table.row_numbers), *(str(each[:10].to_pylist()) for each in texts)]
        if same := next((name for name, other in alike if len(texts[0]) and other == texts), None):
            notes[f"the same rows as in {same} are read again"].append(names[f])
        else:
            alike.append((names[f], texts))
    labels = [
        pa.repeat("", len(each.row_numbers)) if each.labels is None else each.labels
        for each in tables
    ]
    return Table(
        {name: _stack([t.columns[name] for t in tables], decimal) for name in tables[0].columns},
        np.concatenate([f * PER_FILE + each.row_numbers for f, each in enumerate(tables)]),
        tables[0].header,
        dict(skipped),
        [
            f"in {where[0]}{f' and {len(where) - 1} more' if where[1:] else ''}, {note}"
            for note, where in notes.items()
        ],
        continental=any(each.continental for each in tables),
        labels=_stack(labels, None),
        files=names,
        json_array=any(each.json_array for each in tables),
    )


def _stack(parts: list[Any], decimal: str | None) -> Any:
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    texts = [as_text(part, decimal) for part in parts]
    chunks = [chunk for text in texts for chunk in getattr(text, "chunks", [text])]
    return pa.chunked_array(chunks, pa.string())
