"""The write buffer. Where there is no keeper, the test decides when the tables catch up."""

import shutil
import sqlite3
import time
from contextlib import closing, nullcontext

import numpy as np
import pytest

from cora_agents.live.journal import buffer, ledger, reading
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.entries import flush
from cora_agents.live.model import Model


def in_tables(journal):
    with closing(sqlite3.connect(journal)) as connection:
        query = "SELECT count(*), (SELECT count(*) FROM answers) FROM decisions"
        return connection.execute(query).fetchone()


def test_no_call_waits_for_a_writer_of_the_database(line, no_keeper):
    live = line.journalled()
    old = line.serve(live, 1, answer=False)[1][0]
    with closing(Database(line.journal)) as other:
        flush(other)
        other.transact(lambda: (line.serve(live, 300), live.feedback(old, True)))
    assert in_tables(line.journal) == (1, 0)
    assert not np.isnan(line.rows()["complaint"]).any()


@pytest.mark.parametrize("size", [700, 5000, 1 << 20])
@pytest.mark.parametrize("silence", [None, 40])
def test_two_allocators_learn_each_answer_once_however_the_tables_lag(
    line, no_keeper, clock, monkeypatch, size, silence
):
    """The small buffers fill up, go round many times, and are smaller than some entries."""
    monkeypatch.setattr(buffer, "SIZE", size)
    monkeypatch.setattr(ledger, "_FRESH", 0 if size > 700 else 100)
    lives, rng = [line.journalled(silence=silence) for _ in range(2)], np.random.default_rng(size)
    learned = {live._store.model: [] for live in lives}
    monkeypatch.setattr(Model, "learn", lambda model, answers: learned[model].extend(answers))
    points, times, answers = {}, {}, {}
    for step in range(600):
        live, clock.now = lives[int(rng.random() < (0.5 if step < 300 else 0.03))], clock.now + 1
        if (draw := rng.random()) < 0.4 or not points:
            users = rng.normal(size=(30 if draw < 0.01 else 1, 2))
            for x, (amounts, ticket) in zip(users, live.allocate_many(users), strict=True):
                points[ticket], times[ticket] = x + [0, 1] * amounts, clock.now
        elif draw > 0.95:
            flush(live._store.database)
        elif (ticket := [*points][-min(rng.geometric(0.1), len(points))]) in answers:
            with pytest.raises(ValueError, match="already"):
                live.feedback(ticket, True)
        else:
            counts = silence is None or clock.now <= times[ticket] + silence
            if clock.now == times[ticket] + (silence or 0):
                continue  # At the very limit, it depends on whether a call has settled the ticket.
            assert live.feedback(ticket, draw < 0.7) == counts
            answers |= {ticket: draw < 0.7} if counts else {}
    clock.now += 100
    for live in lives * 2:  # These settle what is left.
        live.set_shares()
    for live in lives:
        assert live.users == len(points)
        feed, expected = learned[live._store.model], answers if silence is None else points
        np.testing.assert_allclose(
            [np.frombuffer(a[0]) for a in feed], [*map(points.get, expected)]
        )
        assert [a[1] for a in feed] == [answers.get(ticket, False) for ticket in expected]
    assert line.rows()["ticket"].tolist() == [*points]


def test_a_process_forgets_what_the_tables_have(line, no_keeper, monkeypatch):
    monkeypatch.setattr(ledger, "_FRESH", 0)
    store = (live := line.journalled())._store
    for day in range(5):
        line.serve(live, 200, day)
        flush(store.database)
    kept = store._ledger._decisions, store._ledger._answers, store._ledger._numbers
    assert [*map(len, kept)] == [200] * 3


@pytest.mark.parametrize("seed", range(4))
def test_a_buffer_that_lost_a_piece_gives_the_calls_before_it(line, killed, seed):
    """As after a power cut. The entries past the gap are whole, and must never come back."""
    amounts, tickets = line.serve(line.journalled(), 50)
    copy = killed(line.journal)
    content = bytearray((file := copy.with_name("live.db-buffer")).read_bytes())
    start = int(len(content) * np.random.default_rng(seed).uniform(0.2, 0.8))
    content[start : start + 100] = b"\xff" * 100
    file.write_bytes(content[:start] if seed == 0 else content)
    with pytest.warns(RuntimeWarning, match="calls are lost") if seed else nullcontext():
        live = line.load(copy)
    kept = live.users
    assert abs(kept - 50 * start / len(content)) < 2
    assert live.spent[0] == pytest.approx(amounts[:kept].sum())
    with pytest.raises(ValueError, match="never given"):
        live.feedback(tickets[kept], True)
    later = line.serve(live, 3, seed=2)[1]
    assert reading.read([copy]).columns["ticket"].tolist() == [*tickets[:kept], *later]


def test_another_journals_buffer_is_ignored(line, no_keeper, tmp_path):
    line.serve(line.journalled(), 5)
    line.allocator(journal=tmp_path / "other.db").close()
    shutil.copy(tmp_path / "live.db-buffer", tmp_path / "other.db-buffer")
    with pytest.warns(RuntimeWarning, match="was damaged"):
        assert line.load(tmp_path / "other.db").users == 0


def test_closing_leaves_all_in_the_database_and_the_last_empties_the_buffer(line, no_keeper):
    first, second, file = line.journalled(), line.load(), line.journal.with_name("live.db-buffer")
    line.serve(first, 10)
    first.close()
    assert in_tables(line.journal) == (10, 10)
    line.serve(second, 5)
    second.close()
    assert (in_tables(line.journal), file.stat().st_size) == ((15, 15), 0)


@pytest.mark.slow
def test_the_keepers_process_fills_the_tables(line, keeper_process):
    line.serve(line.journalled(), 300)
    end = time.monotonic() + 120
    while in_tables(line.journal) != (300, 300):
        assert time.monotonic() < end
        time.sleep(0.05)
