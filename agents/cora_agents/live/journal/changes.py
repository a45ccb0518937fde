"""Changing the settings of a journal that is in use, on record."""

import json
import logging
import time
from functools import partial

from cora_agents.live import policy
from cora_agents.live.account import Account
from cora_agents.live.journal import feed
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.tables import Head, part, put
from cora_agents.live.memory import Memory
from cora_agents.live.model import Model
from cora_agents.live.packing import pack
from cora_agents.live.settings import Setup

_RELEARNED = 100_000  # Another agent starts from so many of the journal's latest answers.
logger = logging.getLogger(__name__)


def put_on_record(database: Database, old: policy.State, new: policy.State) -> list[policy.Change]:
    """Call it in the transaction that makes the change."""
    found = policy.changes(old, new)
    for name, *values in found:
        row = time.time(), new[1].decisions, name, *map(json.dumps, values)
        database.rows("INSERT INTO changes VALUES (?, ?, ?, ?, ?)", *row)
    return found


def deploy(database: Database, worker: Memory) -> None:
    """Put in force those arguments of a worker that differ from the last worker's.

    So what `set_budget` or `set_shares` has set outlasts a restart with the same arguments.
    """
    record = part(database, "setup")
    if worker.account().decisions not in (0, record["first"]["decisions"]):
        raise ValueError(
            f"{database.path} was begun from another saved allocator, or from none. Open it as it "
            "is with Allocator.load, or name a new journal"
        )
    old = Setup.from_record(record)
    setup, ignored = policy.carried_over(old, worker.model.setup, str(database.path))
    for message in ignored:
        logger.warning("%s keeps %s", database.path, message)
    learner = None if _learns_alike(old, setup) else _relearned(database, worker, setup)
    found = database.transact(partial(_apply, database, setup, worker.account(), learner))
    policy.log(found, logging.WARNING)


def _learns_alike(old: Setup, new: Setup) -> bool:
    return (old.agent, old.problem.objective) == (new.agent, new.problem.objective)


def _relearned(database: Database, worker: Memory, setup: Setup) -> tuple[Model, int]:
    """A new agent, from the worker's history and the journal's answers; and its position."""
    model = worker.model if setup.site is worker.model.setup.site else Model(setup)
    position = feed.replay(database, model, max(Head.of(database).snapshot - _RELEARNED, 0))
    model.warm_up(worker.account())
    return model, position


def _apply(
    database: Database, setup: Setup, wanted: Account, learner: tuple[Model, int] | None
) -> list[policy.Change]:
    record, head = part(database, "setup"), Head.of(database)
    old, last = Setup.from_record(record), record["first"]
    shares = {"holdout": wanted.holdout, "pilot": wanted.pilot}
    edited = {name: share for name, share in shares.items() if share != last[name]}
    if not edited and pack(old.to_record()) == pack(setup.to_record()):
        return []
    before = Account.from_bytes(old, head.account)
    account, budget = before.copy(), setup.problem.budget
    account.set_budget(setup, before.budget if (budget == old.problem.budget).all() else budget)
    account.set_shares(**edited)
    account.set_quota(setup)
    if not _learns_alike(old, setup):
        if learner is None:
            raise ValueError(f"another process has just changed the agent of {database.path}")
        position = max(feed.replay(database, *learner), head.snapshot)
        put(database, "snapshot", {"agent": learner[0].agent.learned()})
        put(database, "deciding", {"agent": learner[0].agent.decided()})
        database.rows("UPDATE head SET snapshot = ?, refitted = NULL", position)
    own = {"first": last | shares, "journal": record["journal"]}
    put(database, "setup", setup.to_record() | own)
    database.rows("UPDATE head SET account = ?, deploys = deploys + 1", bytes(account))
    return put_on_record(database, (old, before), (setup, account))
