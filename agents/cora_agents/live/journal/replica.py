"""One process's copy of the agent, which follows the answers in the journal.

The part `snapshot` is what answers and refits have made of the agent, up to a position in the feed.
The part `deciding` has the prices of the process that saved them last.
"""

import time

from cora_agents.live.journal import feed
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.tables import Head, part, put
from cora_agents.live.model import Model
from cora_agents.live.settings import Setup


class Replica:
    model: Model

    def __init__(self, database: Database) -> None:
        self.database, self.position, self._deploys, self._refits = database, 0, -1, -1
        self.follow()

    def follow(self) -> Head:
        """Take in new settings, a new fit, and the answers that this process has not seen."""
        head = Head.of(self.database)
        if not self._is_current(head):
            head = self._restore()
        self.position = feed.replay(self.database, self.model, self.position)
        return head

    def publish(self, *, refitted: bool = False) -> bool:
        """Make this the snapshot. False if the journal has something newer."""

        def work() -> bool:
            if not self._is_current(Head.of(self.database)):
                return False
            put(self.database, "snapshot", state)
            self.database.rows("UPDATE head SET snapshot = ?", self.position)
            if refitted:
                self.database.rows("UPDATE head SET refits = refits + 1, refitted = ?", time.time())
            return True

        state = {"agent": self.model.agent.learned()}
        published = self.database.transact(work)
        self._refits += published and refitted
        return published

    def save_prices(self) -> None:
        """For the refits, and for the next process to start. Call it in a transaction."""
        if Head.of(self.database).deploys == self._deploys:
            put(self.database, "deciding", {"agent": self.model.agent.decided()})

    def refit(self) -> None:
        """If one is due. The journal's prices stand in for those of a process that decides."""
        if (agent := self.model.agent).refit_due():
            agent.restore(agent.learned() | part(self.database, "deciding")["agent"])
            if agent.refit():
                self.follow()  # Little is then left to learn for those who take it up.
                self.publish(refitted=True)

    def _is_current(self, head: Head) -> bool:
        same = head.deploys == self._deploys and head.refits == self._refits
        return same and head.snapshot <= self.position

    def _restore(self) -> Head:
        database = self.database
        try:
            database.rows("BEGIN")  # The head and the parts are those of one moment.
            head, shared = Head.of(database), part(database, "snapshot")["agent"]
            if head.deploys == self._deploys:
                model, own = self.model, self.model.agent.decided()
            else:
                model = Model(Setup.from_record(part(database, "setup")), defers_refits=True)
                own = part(database, "deciding")["agent"]
        finally:
            database.end()
        model.agent.restore(shared | own)
        self.model, self.position = model, head.snapshot
        self._deploys, self._refits = head.deploys, head.refits
        return head
