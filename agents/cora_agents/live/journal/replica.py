"""One process's copy of the agent, which follows the answers in the journal.

The answers form a feed, in the same order for all. A snapshot is the shared part of the agent at a
position in that feed. The newest is a file beside the journal. It is only a cache: the journal has
an older one, and the answers since. A process that keeps up needs none, but only each new fit.
"""

from contextlib import suppress

from cora_agents.live.journal.database import Database
from cora_agents.live.journal.ledger import Ledger
from cora_agents.live.model import Model, State
from cora_agents.live.packing import pack, unpack
from cora_agents.live.saving import Record
from cora_agents.live.settings import Setup

_BATCH = 5000
_FAR_BEHIND = 1000  # From this many answers on, a snapshot is the quicker way to catch up.


def stored(database: Database, name: str) -> Record:
    try:
        return unpack(database.part(name) or b"")
    except ValueError as error:
        raise ValueError(f"the {name} in {database.path} is damaged ({error})") from None


class Replica:
    _fit: tuple[int, State] | None = None  # With its number. It is read, and not yet taken up.

    def __init__(self, database: Database) -> None:
        self.database, record = database, stored(database, "setup")
        self.setup, self._identity = Setup.from_record(record), record["journal"]["identity"]
        self.model, self.ledger = Model(self.setup), Ledger(database)
        self.model.agent._defers_refits = True
        newest = self._furthest()
        self.model.agent._restore(newest["agent"] | stored(database, "deciding")["agent"])
        self.position = self.began_at = int(newest["at"]["position"])
        self.refit, self._tried = int(newest["at"]["refit"]), self.ledger.head.snapshot
        self.follow()

    def follow(self) -> None:
        """Take the answers that this process has not seen, and the newest fit."""
        self.advance()
        if self._fit:
            self.advance()

    def advance(self) -> None:
        """The same for a call, which either reads a new fit or takes it up, and never both."""
        ledger = self.ledger
        ledger.poll()
        if (at := ledger.head.snapshot) > self.position + _FAR_BEHIND and at != self._tried:
            self._tried = at
            if (newest := self._newest()) is not None:
                self._adopt(newest)
        ledger.follow()
        self._learn()
        if self._fit:
            (self.refit, fit), self._fit = self._fit, None
            with suppress(KeyError, ValueError):  # It is a cache too, and may be another release's.
                self.model.agent._adopt_fit(fit)
        elif ledger.head.refit != self.refit:
            self._fit = ledger.head.refit, stored(self.database, "fit")["agent"]

    def snapshot(self) -> bytes:
        return snapshot(self.model, self._identity, self.position, self.refit)

    def _end(self) -> int:
        return self.ledger.answers if self.setup.silence is None else self.ledger.settled

    def _learn(self) -> None:
        feed = self.ledger.answered if self.setup.silence is None else self.ledger.silent_or_not
        while self.position < (end := self._end()):
            stop = min(end, self.position + _BATCH)
            if len(answers := feed(self.position, stop)) == stop - self.position:
                self.model.learn(answers)
                self.position = stop
            elif (newest := self._furthest())["at"]["position"] > self.position:
                self._adopt(newest)  # An archive stores a snapshot before it takes answers away.
            else:
                raise ValueError(f"{self.database.path} is damaged: it lacks some of its answers")

    def _adopt(self, record: Record) -> None:
        self.model.adopt(record["agent"], shared=True)
        self.position, self.refit = record["at"]["position"], record["at"]["refit"]
        self._fit = None

    def _furthest(self) -> Record:
        """The journal's own snapshot, or the file if that is no older."""
        first, newest = stored(self.database, "snapshot"), self._newest()
        self.ledger.refresh()  # So that the feed and the fit are not behind the snapshot.
        if newest is None or newest["at"]["position"] < first["at"]["position"]:
            return first
        return newest

    def _newest(self) -> Record | None:
        """None if it is lost or damaged, another journal's, or ahead of one that lost its end."""
        with suppress(OSError, ValueError):
            record = unpack(self.database.beside("model").read_bytes())
            self.ledger.refresh()
            self.ledger.follow()
            if (
                record["at"]["identity"] == self._identity
                and record["at"]["position"] <= self._end()
            ):
                return record
        return None


def snapshot(model: Model, identity: str, position: int, refit: int = 0) -> bytes:
    at = {"identity": identity, "position": position, "refit": refit}
    return pack({"at": at, "agent": model.part(shared=True)})
