"""A journal's decisions and answers as arrays, for an audit. The journal may be in use."""

import json
import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from cora_agents.live.account import Account
from cora_agents.live.journal import format_1, tables
from cora_agents.live.journal.database import Database
from cora_agents.live.settings import Setup
from cora_gym.utils.checks import Array

_NUMBERS = {
    **{name: name for name in ("number", "ticket", "holdout", "pilot", "propensity", "cut")},
    **{name: name for name in ("silence", "complaint", "rating")},
    "time": "decisions.time",
    "outcome": "rating",  # That column holds the value of an answer of either kind.
}
_ARRAYS = {
    **{name: name for name in ("features", "amounts", "proposed", "caps", "budget")},
    "after": "coalesce(after, point)",
}
_QUERY = f"""SELECT "group", filled, lower(hex(user)),
    {", ".join([*_NUMBERS.values(), *_ARRAYS.values()])}
    FROM decisions LEFT JOIN answers USING (number)
    WHERE number > ? AND "group" IS NOT NULL ORDER BY number LIMIT 50000"""


@dataclass(frozen=True, eq=False)
class Records:
    setup: Setup
    identity: str
    account: Account
    # By the journal's column names, each with a row for a decision. NaN stands for no answer.
    # With `silence`, a ticket has an answer once its time is up, and none before. `amounts` and
    # `proposed` hold choices, which `problem.menu` reads. `user` is empty where no id was given.
    columns: dict[str, Array]
    absent: int  # The decisions that are in archives which were not given.
    lost: tuple[str, ...]  # A warning for each time that an earlier format has lost calls.
    changes: list[tuple[float, int, str, str, str]]  # The rows of that table.

    @cached_property
    def users(self) -> Array:
        """A number for each decision's user. One with no id is taken to come only once."""
        ids, users = self.columns["user"], np.arange(len(self.columns["user"]))
        users[ids != b""] = len(ids) + np.unique(ids[ids != b""], return_inverse=True)[1]
        return users


def read(paths: Sequence[str | os.PathLike[str]]) -> Records:
    """From a journal and any of its archives."""
    files = [_read_one(Path(path)) for path in paths]
    files.sort(key=lambda each: (-each.account.decisions, -len(each.changes)))
    if len({each.identity for each in files}) > 1:
        raise ValueError("these files are from different journals; give one and its archives")
    columns, newest = files[0].columns, files[0]
    if len(files) > 1:
        columns = {name: np.concatenate([each.columns[name] for each in files]) for name in columns}
        once = np.unique(columns["number"], return_index=True)[1]  # A kill can leave a row in two.
        columns = {name: column[once] for name, column in columns.items()}
    absent = newest.absent + len(newest.columns["number"]) - len(columns["number"])
    lost = tuple(dict.fromkeys(warning for each in files for warning in each.lost))
    return replace(newest, columns=columns, absent=absent, lost=lost)


def _read_one(path: Path) -> Records:
    if not path.is_file():
        raise FileNotFoundError(f"there is no journal at {path}")
    with closing(Database(path)) as database:
        if not (version := tables.format_of(database)):
            raise ValueError(f"{path} is empty, and not a journal")
        if version == tables.FORMAT:
            return _records(database, format_1.losses(database))
        # An earlier release may be serving it, so only a copy is brought up to date.
        with tempfile.TemporaryDirectory() as folder, closing(Database(Path(folder, "a"))) as copy:
            database.rows("VACUUM INTO ?", str(copy.path))
            format_1.upgrade(copy, database)
            return _records(copy, format_1.losses(database))


def _records(database: Database, lost: list[str]) -> Records:
    now = time.time()
    database.rows("BEGIN")  # All is read as it was at one moment.
    record, head = tables.part(database, "setup"), tables.Head.of(database)
    setup, changes = Setup.from_record(record), database.rows("SELECT * FROM changes")
    parts = [_columns(setup, database.rows(_QUERY, -1))]
    while len(parts[-1]["number"]):
        parts.append(_columns(setup, database.rows(_QUERY, int(parts[-1]["number"][-1]))))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    due = (columns["number"] < head.settled) | (columns["time"] + columns["silence"] <= now)
    after_silence = np.where(due, np.nan_to_num(columns["complaint"]), np.nan)
    columns["complaint"] = np.where(
        np.isnan(columns["silence"]), columns["complaint"], after_silence
    )
    account, identity = Account.from_bytes(setup, head.account), record["journal"]["identity"]
    absent = account.decisions - record["first"]["decisions"] - len(columns["number"])
    return Records(setup, identity, account, columns, absent, tuple(lost), changes)


def _columns(setup: Setup, rows: list[tuple[object, ...]]) -> dict[str, Array]:
    names = ["group", "filled", "user", *_NUMBERS, *_ARRAYS]
    raw = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    filled = np.empty(len(rows), object)
    for i, text in enumerate(raw["filled"]):
        filled[i] = tuple(json.loads(str(text))) if text else ()
    columns = {"group": np.array(raw["group"], "U7"), "filled": filled}
    columns["user"] = np.array(raw["user"], "S32")
    for name in _NUMBERS:
        columns[name] = np.array(raw[name], np.int64 if name in ("number", "ticket") else float)
    _, size, resources = setup.problem.shape
    choice = setup.problem.menu.cheapest(np.zeros(size)).size
    for name in _ARRAYS:
        width = size if name in ("features", "after") else choice
        content = b"".join(raw[name])  # type: ignore[arg-type]
        columns[name] = np.frombuffer(content).reshape(len(rows), width)
    for name in "caps", "budget":
        columns[name] = columns[name][:, :resources]
    return columns
