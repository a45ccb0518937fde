"""The slow work on a journal, which is kept away from the calls: checkpoints and refits."""

import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path

from cora_agents.live.account import Account
from cora_agents.live.journal import feed
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.replica import Replica
from cora_agents.live.journal.tables import FORMAT
from cora_agents.live.model import Model

_STEP_EVERY, _CHECKPOINT_EVERY = 0.05, 1.0  # seconds
_SNAPSHOT_EVERY = 2000  # In answers. A process that was idle has at most so many to learn.
_PASSIVE_TRIES, _FULL_TRIES = 5, 30
logger = logging.getLogger(__name__)


def checkpoint(database: Database) -> bool:
    """Sync all that is on record into the database's own file. False if that was held up.

    A passive pass does most of it while the calls go on, unless a long reader is in the way. A full
    one does the rest, if it comes between two calls.
    """
    for mode, tries in ("PASSIVE", _PASSIVE_TRIES), ("FULL", _FULL_TRIES):
        results = (database.rows(f"PRAGMA wal_checkpoint({mode})")[0] for _ in range(tries))
        if not any(not busy and pages == copied for busy, pages, copied in results):
            return False
    database.beside("keeper").touch()
    return True


def checkpointed(database: Database) -> float:
    """The time at which the database's own file last had all; or 0."""
    return mark.stat().st_mtime if (mark := database.beside("keeper")).exists() else 0.0


def step(replica: Replica) -> None:
    feed.settle(replica.database)
    if replica.follow().snapshot + _SNAPSHOT_EVERY <= replica.position:
        replica.publish()
    replica.refit()


def keep(path: Path, syncing: threading.Lock) -> None:
    """Until the journal is gone. Checkpoints have a thread, since a first refit may take long."""
    database, synced = Database(path), None

    def sync() -> None:
        nonlocal synced
        with syncing:
            version = database.value("PRAGMA data_version")  # It changes when others write.
            if checkpoint(database) and version != synced:
                # The next write begins the log anew, which takes a sync. This spares a call that.
                database.rows(f"PRAGMA user_version = {FORMAT}")
                synced = version

    threading.Thread(target=_repeat, args=(database, sync, _CHECKPOINT_EVERY), daemon=True).start()
    replica = Replica(Database(path))
    setup = replica.model.setup
    Model(setup).warm_up(Account.of(setup, {}))  # A fit to nothing loads the kernels.
    _repeat(replica.database, lambda: step(replica), _STEP_EVERY)


def _repeat(database: Database, work: Callable[[], None], pause: float) -> None:
    while not database.replaced_file():
        try:
            work()
        except OSError as error:  # A full disk, or a frozen process.
            logger.warning("The journal's maintenance has to wait: %s", error)
            time.sleep(_CHECKPOINT_EVERY)
        time.sleep(pause)
