"""The slow work on a journal, which no call waits for: its tables, syncs, refits and snapshots."""

import os
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from cora_agents.live.account import Account
from cora_agents.live.journal import losses
from cora_agents.live.journal.database import BufferLostError, Database
from cora_agents.live.journal.entries import Entry, flush
from cora_agents.live.journal.replica import Replica, stored
from cora_agents.live.model import Model
from cora_agents.live.packing import pack

_TICK, _SYNC_EVERY = 0.02, 1.0  # seconds
_SNAPSHOT_ANSWERS, _SNAPSHOT_SECONDS = 200, 0.2  # With no refit, both must have passed.
_SETTLED_AT_ONCE = 2000


def keep(path: Path, stopping: threading.Event, ready: Callable[[], None]) -> None:
    """Run until `stopping` is set or the buffer is lost. A full disk only puts the work off."""
    database, keeper, failing = Database(path), None, False
    try:
        while not stopping.is_set() and path.exists():
            try:
                with database.lock:
                    if keeper is None:
                        keeper = Keeper(database)
                        ready()
                    keeper.step()
                failing = False
            except BufferLostError:
                return
            except OSError as error:
                if not failing and path.exists():
                    warnings.warn(f"the journal's upkeep has to wait: {error}", stacklevel=1)
                failing = True
            stopping.wait(_SYNC_EVERY if failing else _TICK)
    finally:
        database.close()


class Keeper:
    def __init__(self, database: Database) -> None:
        flush(database)
        self._database, self._replica = database, Replica(database)
        self._ledger, self._published = self._replica.ledger, self._replica.began_at
        self._account, self._unpublished_refit, self._synced = self._ledger.account, False, -1
        self._synced_at = self._published_at = 0.0
        if self._replica.model.agent._has_refits:  # A fit to nothing loads the kernels.
            Model(self._replica.setup).warm_up(Account.from_bytes(self._account))

    def step(self) -> None:
        replica, model, now = self._replica, self._replica.model, time.monotonic()
        self._catch_up()
        self._settle()
        if self._ledger.head.offset != self._synced and now - self._synced_at > _SYNC_EVERY:
            with suppress(FileNotFoundError), self._database.beside("wal").open("rb") as log:
                os.fsync(log.fileno())
            self._synced, self._synced_at = self._ledger.head.offset, now
        if model.agent._refit_due():
            model.adopt(stored(self._database, "deciding")["agent"], shared=False)
            self._unpublished_refit |= model.agent._refit()
        if self._unpublished_refit:
            self._publish_fit()
        elif (
            replica.position >= self._published + _SNAPSHOT_ANSWERS
            and now > self._published_at + _SNAPSHOT_SECONDS
        ):
            self._publish_snapshot()

    def _catch_up(self) -> None:
        flush(self._database)
        losses.rescue(self._database)
        self._ledger.refresh()
        self._replica.follow()

    def _settle(self) -> None:
        """Only while no decisions come. They settle tickets too, and must not wait for this."""
        ledger, silence = self._ledger, self._replica.setup.silence
        idle, self._account = ledger.account == self._account, ledger.account
        if idle and silence is not None:
            settled = ledger.due(time.time() - silence, _SETTLED_AT_ONCE)
            if settled > ledger.settled:
                ledger.write(Entry(settled=settled))

    def _publish_fit(self) -> None:
        database, replica = self._database, self._replica
        self._catch_up()  # So that little is left to do for those who take it up.
        fit, number = pack({"agent": replica.model.agent._fit_state()}), replica.refit + 1
        flush(database)  # Not even a power cut may leave a fit without its answers.

        def work() -> None:
            database.put("fit", fit)
            database.rows("UPDATE head SET refit = ?", number)

        database.transact(work)
        replica.refit, self._unpublished_refit = number, False
        self._publish_snapshot()

    def _publish_snapshot(self) -> None:
        """No sync: it is a cache, and its checksum shows if a power cut has damaged it."""
        database, position = self._database, self._replica.position
        (draft := database.beside("model.tmp")).write_bytes(self._replica.snapshot())
        draft.replace(database.beside("model"))
        database.transact(lambda: database.rows("UPDATE head SET snapshot = ?", position))
        self._published, self._published_at = position, time.monotonic()
