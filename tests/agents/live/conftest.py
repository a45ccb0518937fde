"""A world whose users complain below a line, and allocators for it that are closed afterwards."""

import shutil
import time
from types import SimpleNamespace

import numpy as np
import pytest

from cora_agents import Allocator
from cora_agents.live.journal import archive, keeper, reading, store, upkeep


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


@pytest.fixture
def keeper_process():
    """Ask for this to have the keeper in a child process, as it is outside the tests."""


@pytest.fixture
def line(tmp_path, monkeypatch, request):
    if (
        "keeper_process" not in request.fixturenames
    ):  # A thread starts at once, and sees what is patched.
        monkeypatch.setattr(upkeep, "_MOST_FAILURES", 0)
    yield (world := Line(tmp_path / "live.db"))
    for each in world.opened:
        each.close()


@pytest.fixture
def no_keeper(monkeypatch):
    monkeypatch.setattr(upkeep, "keep", lambda path, stopping, ready: (ready(), stopping.wait()))


@pytest.fixture
def killed(no_keeper, tmp_path_factory):
    """Copies an open journal, which gives its files as a kill would leave them."""

    def copy(journal):
        folder = tmp_path_factory.mktemp("killed")
        for each in journal.parent.glob(f"{journal.name}*"):
            shutil.copy(each, folder)
        return folder / journal.name

    return copy


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1e9, sleep=time.sleep, monotonic=time.monotonic)
    clock.time = lambda: clock.now
    for module in store, keeper, archive, reading:
        monkeypatch.setattr(module, "time", clock)
    return clock
