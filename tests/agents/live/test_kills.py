"""Processes that are killed or forked, or run out of disk. A fork also starts warm."""

import ctypes
import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import numpy as np
import pytest

from cora_agents import Allocator
from cora_agents.live.journal import supervisor

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]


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
    live = line.load()
    assert (live.users, live.spent[0]) == (count, pytest.approx(amounts.sum()))
    assert all(live.feedback(t, False) for t in rows["ticket"][np.isnan(rows["complaint"])])
    with closing(sqlite3.connect(line.journal)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return amounts


@pytest.mark.parametrize("limits", [{}, {"quota": 3, "period": 0.1}])
def test_sixty_kills_of_two_busy_processes_lose_nothing(line, tmp_path, monkeypatch, limits):
    """The calls make the checkpoints, and often, so that kills also come in the middle of those."""
    monkeypatch.setattr(supervisor, "_EVERY", 0.01)
    monkeypatch.setattr(supervisor, "_OVERDUE", 0)
    line.journalled(overdraft=2, holdout=0.1, pilot=0.1, **limits).close()
    rng, notes = np.random.default_rng(0), [tmp_path / f"notes-{i}" for i in range(62)]

    def start(i):
        notes[i].touch()
        return i, line.forked(lambda: busy(line, Allocator.load(line.journal), i, notes[i]))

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
    amounts = check(line, tmp_path / "all", unnoted=62)
    if not limits:
        assert amounts.mean() > 0.28  # The budget did bind.
        return
    periods = np.unique(line.rows()["time"] // limits["period"], return_inverse=True)[1]
    assert np.bincount(periods, amounts).max() == pytest.approx(limits["quota"])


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

    assert os.waitpid(line.forked(work), 0)[1] == 0
    assert live.users == len(check(line, tmp_path / "notes", unnoted=0))


def fork_in_c():
    """Without Python's hooks."""
    return ctypes.PyDLL(None).fork()


@pytest.mark.parametrize("fork", [os.fork, fork_in_c])
def test_forks_of_a_process_that_has_served_keep_their_own_locks(line, tmp_path, fork):
    """The parent closes. It would delete the write-ahead log if the children held no locks."""
    live = line.journalled(overdraft=2)
    line.serve(live, 5)
    notes = [tmp_path / f"notes-{i}" for i in range(2)]
    children = [line.forked(lambda i=i: busy(line, live, i, notes[i]), fork) for i in range(2)]
    try:
        for size in 1000, 20_000:
            line.until(lambda n=size: all(f.exists() and f.stat().st_size > n for f in notes), 30)
            live.close()
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    (tmp_path / "all").write_bytes(b"".join(each.read_bytes() for each in notes))
    check(line, tmp_path / "all", unnoted=7)


def test_an_idle_fork_does_not_delete_the_log_of_a_sibling_that_was_killed(line):
    line.serve(live := line.journalled(), 5)
    wait, go = os.pipe()
    idle = line.forked(lambda: (os.read(wait, 1), line.serve(live, 1)), fork_in_c)
    live.close()
    try:  # It ends without closing, and so leaves its calls in a new log.
        assert os.waitpid(line.forked(lambda: line.serve(line.load(), 20)), 0)[1] == 0
    finally:
        os.write(go, b"x")
    assert os.waitpid(idle, 0)[1] == 0
    assert line.load().users == 26


def test_the_keeper_syncs_and_settles_and_is_replaced_when_killed(
    line, keeper_process, tmp_path, caplog
):
    def alone():
        """The answers in a copy of the database without its side files."""
        subprocess.run(["cp", line.journal, tmp_path / "copy.db"], check=True)
        with suppress(ValueError):  # The copy came in the middle of a checkpoint.
            return line.sql("SELECT count(*) FROM answers", tmp_path / "copy.db")[0][0]

    live = line.journalled(silence=0.01)
    for count in 300, 600:
        line.serve(live, 300, answer=False)
        line.until(lambda n=count: alone() == n)  # With no further call.
        if count == 300:
            (first := live._store._supervisor._child).kill()
            line.until(lambda: live.users and live._store._supervisor._child not in (first, None))
    assert "ended with status -9" in caplog.text
    line.until(lambda: live.status()["checkpoint_age"] < 1)
    second = live._store._supervisor._child
    live.close()
    assert second.poll() is not None


def test_where_no_keeper_can_start_the_calls_do_its_work(line, keeper_process, monkeypatch, caplog):
    monkeypatch.setattr(supervisor, "_python", lambda: "/no/python")
    monkeypatch.setattr(supervisor, "_EVERY", 0)
    line.serve(live := line.journalled(agent="adaptive"), 60)
    assert live.status()["refit_age"] < 60
    assert "No keeper can be started" in caplog.text
