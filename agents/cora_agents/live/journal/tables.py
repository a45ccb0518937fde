"""What a journal holds. docs/live.md describes the columns."""

import sys
from typing import NamedTuple

from cora_agents.live.journal.database import Database
from cora_agents.live.packing import pack, unpack
from cora_agents.live.saving import Record

FORMAT = 3
_APPLICATION = 0x434F5241  # "CORA", SQLite's mark for the kind of file.
# Arrays are little-endian float64, and times are seconds since 1970. The statements leave alone
# what is there, so that they also complete a journal of an earlier format.
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS parts (name TEXT PRIMARY KEY, content BLOB NOT NULL)",
    """CREATE TABLE IF NOT EXISTS head (account BLOB NOT NULL, deploys INTEGER NOT NULL,
        snapshot INTEGER NOT NULL, refits INTEGER NOT NULL, refitted REAL,
        settled INTEGER NOT NULL, expired INTEGER NOT NULL)""",
    """CREATE TABLE IF NOT EXISTS decisions (number INTEGER PRIMARY KEY, ticket INTEGER NOT NULL,
        time REAL NOT NULL, point BLOB NOT NULL, "group" TEXT, holdout REAL, pilot REAL,
        propensity REAL, cut INTEGER, filled TEXT, features BLOB, after BLOB, amounts BLOB,
        proposed BLOB, caps BLOB, budget BLOB, silence REAL, request BLOB, user BLOB)""",
    """CREATE TABLE IF NOT EXISTS answers (position INTEGER PRIMARY KEY,
        number INTEGER NOT NULL UNIQUE, time REAL NOT NULL, complaint INTEGER NOT NULL,
        rating INTEGER, silent INTEGER)""",
    "CREATE TABLE changes (time REAL, number INTEGER, name TEXT, old TEXT, new TEXT)",
    "CREATE INDEX requests ON decisions (request) WHERE request IS NOT NULL",
    "CREATE INDEX silences ON decisions (number) WHERE silence IS NOT NULL",
    "INSERT INTO parts VALUES ('key', randomblob(16))",  # For the hashes of the users' ids.
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)


class Head(NamedTuple):
    """The table with one row."""

    account: bytes
    deploys: int = 0  # How often the part `setup` has been replaced.
    snapshot: int = 0  # The part `snapshot` has learned the answers before this position.
    refits: int = 0
    refitted: float | None = None  # the time of the last
    settled: int = 0  # With `silence`, the decisions before this one have had their time.
    expired: int = 0  # The tickets before this one take no more answers.

    @classmethod
    def of(cls, database: Database) -> "Head":
        return cls._make(database.rows("SELECT * FROM head")[0])


def create(database: Database, head: Head) -> None:
    for statement in _SCHEMA:
        database.rows(statement)
    database.rows("INSERT INTO head VALUES (?, ?, ?, ?, ?, ?, ?)", *head)


def format_of(database: Database) -> int:
    """0 for a new file. It raises for one that is not a journal, or is too new."""
    if sys.platform == "win32":
        raise OSError("a journal needs the file locks of Linux or macOS")
    kind, version, tables = database.rows(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    )[0]
    if kind != _APPLICATION and (kind or tables):
        raise ValueError(f"{database.path} is a database of another kind, and not a journal")
    if version > FORMAT:
        raise ValueError(f"{database.path} has format {version}; upgrade cora-gym to read it")
    return int(version) if kind else 0


def is_archive(database: Database) -> bool:
    return bool(database.rows("SELECT 1 FROM parts WHERE name = 'archive'"))


def part(database: Database, name: str) -> Record:
    try:
        return unpack(database.value("SELECT content FROM parts WHERE name = ?", name) or b"")
    except ValueError as error:
        raise ValueError(f"the {name} in {database.path} is damaged ({error})") from None


def put(database: Database, name: str, record: Record) -> None:
    database.rows("REPLACE INTO parts VALUES (?, ?)", name, pack(record))
