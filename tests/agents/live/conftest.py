"""A world whose users complain below a line, and allocators for it that are closed afterwards."""

import os
import sys
import time
import traceback
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from cora_agents import Allocator
from cora_agents.live.journal import keeper, reading, supervisor
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.replica import Replica


class Line:
    @staticmethod
    def users(count, seed=1):
        return np.random.default_rng(seed).normal(size=(count, 2))

    @staticmethod
    def complains(x, amounts=(0,)):
        return x[..., 1] + amounts[0] < 0.5 * x[..., 0] + 0.5

    def __init__(self, journal):
        self.journal, self.opened = journal, []

    def allocator(self, **options):
        history = self.users(100, 0)
        options = {"coefficients": [0, 1], "caps": 4, "budget": 0.3, "agent": "ooqra"} | options
        self.opened.append(Allocator(history, self.complains(history), **options))
        return self.opened[-1]

    def journalled(self, **options):
        return self.allocator(journal=self.journal, **options)

    def load(self, path=None, **options):
        self.opened.append(Allocator.load(path or self.journal, **options))
        return self.opened[-1]

    def serve(self, live, count, seed=1, answer=True):
        """The amounts and the tickets."""
        decisions = []
        for x in self.users(count, seed):
            amounts, ticket = live.allocate(x)
            decisions.append((amounts[0], ticket))
            if answer:
                live.feedback(ticket, self.complains(x, amounts))
        return tuple(map(np.array, zip(*decisions, strict=True)))

    def rows(self):
        return reading.read([self.journal]).columns

    def keep(self):
        """One step of the keeper's work."""
        with closing(Database(self.journal)) as database:
            keeper.step(Replica(database))

    def sql(self, query, path=None):
        with closing(Database(path or self.journal)) as database:
            return database.rows(query)

    @staticmethod
    def weights(live):
        assert live.users >= 0  # Reading the account takes in the answers.
        return live._store.model.agent.weights

    @staticmethod
    def until(condition, seconds=120):
        end = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < end
            time.sleep(0.01)

    @staticmethod
    def forked(work, fork=os.fork):
        """The id of a process that does `work`, and ends with 0 if that succeeds."""
        if process := fork():
            return process
        try:
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc(file=sys.__stderr__)
        finally:
            os._exit(1)


@pytest.fixture
def keeper_process():
    """Ask for this to have a keeper, as outside the tests. Otherwise call `line.keep`."""


@pytest.fixture
def line(tmp_path, monkeypatch, request):
    if "keeper_process" not in request.fixturenames:
        monkeypatch.setattr(supervisor.Supervisor, "_ensure_keeper", lambda self: None)
    yield (world := Line(tmp_path / "live.db"))
    for each in world.opened:
        each.close()


@pytest.fixture(params=["memory", "journal"])
def either(line, request):
    """Makes an allocator: one run of the test has no journal, and the other has."""
    return line.allocator if request.param == "memory" else line.journalled


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1.8e9)  # On the hour.
    monkeypatch.setattr(time, "time", lambda: clock.now)
    return clock
