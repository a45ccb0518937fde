"""Processes that are killed, or run out of disk. They are forked, so that they start warm."""

import os
import signal
import sqlite3
import sys
import time
import traceback
from contextlib import closing

import numpy as np
import pytest

from cora_agents import Allocator
from cora_agents.live.journal import buffer, reading

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]


def forked(work):
    if process := os.fork():
        return process
    try:
        work()
        os._exit(0)
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
    finally:
        os._exit(1)


def busy(line, live, seed, notes):
    """Serve for ever, and note each call once it has returned: ticket, amount and answer."""
    file = os.open(notes, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for x in line.users(10**5, seed):
        amounts, ticket = live.allocate(x)
        os.write(file, np.array([ticket, amounts[0], -1, 0]).tobytes())
        live.feedback(ticket, complained := line.complains(x, amounts))
        os.write(file, np.array([ticket, amounts[0], complained, 0]).tobytes())


def check(line, notes, unnoted):
    rows, noted = line.rows(), np.fromfile(notes).reshape(-1, 4)
    decided, answered = noted[noted[:, 2] < 0], noted[noted[:, 2] >= 0]
    count, amounts = len(rows["number"]), rows["amounts"][:, 0]
    assert len(np.unique(decided[:, 0])) == len(decided) > 0
    assert len(decided) <= count <= len(decided) + unnoted
    np.testing.assert_array_equal(rows["number"], np.arange(count))
    on_record = np.column_stack([rows["ticket"], amounts, rows["complaint"]])
    np.testing.assert_array_equal(on_record[decided[:, 0].astype(int) >> 16, :2], decided[:, :2])
    np.testing.assert_array_equal(on_record[answered[:, 0].astype(int) >> 16], answered[:, :3])
    assert (amounts.cumsum() <= 0.3 * np.arange(1, count + 1) + 2 + 1e-6).all()
    assert not reading.read([line.journal]).lost
    live = line.load()
    assert (live.users, live.spent[0]) == (count, pytest.approx(amounts.sum()))
    assert all(live.feedback(t, False) for t in rows["ticket"][np.isnan(rows["complaint"])])
    with closing(sqlite3.connect(line.journal)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return amounts


@pytest.mark.parametrize("size", [buffer.SIZE, 5000])
def test_sixty_kills_of_two_busy_processes_lose_nothing(line, tmp_path, monkeypatch, size):
    """With the small buffer, kills also come while it is full, or goes round."""
    monkeypatch.setattr(buffer, "SIZE", size)
    line.journalled(overdraft=2, holdout=0.1, pilot=0.1).close()
    rng, notes = np.random.default_rng(0), [tmp_path / f"notes-{i}" for i in range(62)]

    def start(i):
        notes[i].touch()
        return i, forked(lambda: busy(line, Allocator.load(line.journal), i, notes[i]))

    running = [start(0), start(1)]
    try:
        for turn in range(2, 62):
            end = time.monotonic() + 30
            while not all(notes[i].stat().st_size for i, _ in running):
                assert time.monotonic() < end
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.02))
            _, process = running.pop(rng.integers(2))
            os.kill(process, signal.SIGKILL)
            assert os.waitpid(process, 0)[1] == signal.SIGKILL  # It had not failed by itself.
            running.append(start(turn))
    finally:
        for _, process in running:
            os.kill(process, signal.SIGKILL)
            os.waitpid(process, 0)
    (tmp_path / "all").write_bytes(b"".join(each.read_bytes() for each in notes))
    assert check(line, tmp_path / "all", unnoted=62).mean() > 0.28  # The budget did bind.


def test_a_full_disk_is_an_error_that_changes_nothing(line, tmp_path):
    """The child also shows that an allocator which was opened before a fork can be used."""
    import resource

    live = line.journalled(overdraft=2)

    def work():
        _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
        for seed, limit in enumerate(range(200_000, 230_000, 1500)):  # Room comes back in between.
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit + 20_000 * seed, most))
            with pytest.raises(OSError, match="cannot be used"):
                busy(line, live, seed, tmp_path / "notes")

    assert os.waitpid(forked(work), 0)[1] == 0
    assert live.users == len(check(line, tmp_path / "notes", unnoted=0))
