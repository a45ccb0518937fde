"""Stored journals: those of earlier formats as a kill left them, and today's."""

import fcntl
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cora_train
from cora_agents.live.journal import format_1, reading

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def killed(line, root, tmp_path, monkeypatch):
    """A journal of release 0.2 with `silence`, whose last 30 users are only in its buffer.

    `expected.npz` is what that release reads from it and its archive, and then learns.
    """
    monkeypatch.setattr(format_1, "_ELECTION", 0)
    folder = shutil.copytree(root / "tests/stored/journal-1-killed", tmp_path / "old")
    line.journal = folder / "live.db"
    return folder


def test_a_killed_journal_of_format_1_is_audited_and_migrated_whole(line, killed):
    expected = dict(np.load(killed / "expected.npz"))
    account, w, filled = map(expected.pop, ("account", "w", "filled"))

    def check(version):
        records = reading.read([line.journal, killed / "old.db"])
        np.testing.assert_equal({name: records.columns[name] for name in expected}, expected)
        assert [*map(bool, records.columns["filled"])] == filled.tolist()
        assert (records.absent, records.lost) == (0, ())
        assert line.sql("PRAGMA user_version") == [(version,)]

    check(1)
    with ThreadPoolExecutor(3) as pool:
        live, *_ = pool.map(lambda _: line.load(), range(3))
    check(3)
    line.keep()
    check(3)
    np.testing.assert_array_equal([live.users, *live.spent, *live.budget], account)
    np.testing.assert_allclose(live._store.model.agent.state()["w"], w)
    assert not (killed / "live.db-buffer").exists()
    assert live.feedback(live.allocate([0, 0], request_id=1, user_id=1).ticket, True)
    assert live.archive(killed / "next.db", older_than=0) > 30
    files = [killed / name for name in ("live.db", "old.db", "next.db")]
    assert cora_train.audit(files).table.users.sum() == len(filled) + 1


def test_a_journal_that_the_earlier_release_still_serves_is_left_alone(line, killed):
    with (killed / "live.db-keeper").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="an earlier release of cora-gym is serving"):
            line.load()
        assert reading.read([line.journal]).account.users == 127
    assert line.load().users == 127


@pytest.mark.parametrize("first", ["audit", "load"])
@pytest.mark.parametrize("damage", ["deleted", "flipped", "torn"])
def test_calls_that_its_buffer_lost_are_reported_until_acknowledged(line, killed, first, damage):
    content = bytearray((file := killed / "live.db-buffer").read_bytes())
    content[-2000] ^= damage == "flipped"
    file.write_bytes(content[:-30] if damage == "torn" else content)
    if damage == "deleted":
        file.unlink()
    lost = damage != "torn"  # A torn entry's call never returned.
    for way in first, "audit", "load":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            said = reading.read([line.journal]).lost if way == "audit" else line.load() and caught
        assert sum("are lost" in str(each) for each in said) == lost
    (killed / "live.db-lost").unlink(missing_ok=True)
    assert (line.load().users < 126) == lost


@pytest.mark.parametrize("name", ["live.db", "saved.npz"])
def test_stored_files_with_requests_and_a_quota_open_whole(line, root, tmp_path, clock, name):
    """Both were written by `stored`, at the clock's time."""
    old = line.load(shutil.copy(root / "tests/stored/journal-3" / name, tmp_path / "copy"))
    new, tickets = stored(line)
    assert old.status()["quota_left"] == pytest.approx(new.status()["quota_left"])
    assert old.allocate([0, 0], request_id=29).ticket >> 16 == tickets[29] >> 16
    assert (old.users, old.budget) == (30, 0.4)
    np.testing.assert_allclose(line.serve(old, 20)[0], line.serve(new, 20)[0], atol=1e-6)


def stored(line):
    live, tickets = line.journalled(holdout=0.2, max_credit=5, quota=200, period=3600), []
    for i, x in enumerate(line.users(30)):
        amounts, ticket = live.allocate(x, request_id=i, user_id=i % 10)
        tickets.append(ticket)
        if i < 25:
            live.feedback(ticket, line.complains(x, amounts))
    live.set_budget(0.4)
    return live, tickets
