import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from copy import deepcopy

import numpy as np
import pytest

from cora_agents import Allocator
from cora_agents.adaptive import forecast
from cora_agents.adaptive.learner import Learner
from cora_agents.live.journal import copies, keeper, reading, supervisor
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.replica import Replica
from cora_agents.live.model import Model
from cora_agents.paper.ooqra import OOQRA


@pytest.mark.parametrize("agent", ["ooqra", "roqra"])
def test_it_decides_as_without_a_journal_also_after_reopening(line, agent):
    plain, live = line.allocator(agent=agent), line.journalled(agent=agent)
    np.testing.assert_allclose(line.serve(live, 300)[0], line.serve(plain, 300)[0], atol=1e-9)
    live.close()
    with pytest.raises(ValueError, match="closed"):
        live.allocate([0, 0])
    amounts = [line.serve(each, 100, 2)[0] for each in (line.load(), plain)]
    np.testing.assert_allclose(*amounts, atol=1e-9)


def test_a_kill_after_large_batches_keeps_the_prices(line):
    live = line.journalled(agent="roqra")
    for seed in range(3):
        live.allocate_many(line.users(250, seed))
    decided = (each._store.model.agent.decided() for each in (live, line.load()))
    np.testing.assert_equal(*decided)


def test_two_allocators_share_the_budget_the_tickets_and_the_answers(line):
    first, second, total = line.journalled(overdraft=2), line.journalled(overdraft=2), 0.0
    start = line.weights(first)
    for user, x in enumerate(line.users(200), 1):
        one, other = (first, second) if user % 3 else (second, first)
        amounts, ticket = one.allocate(x)
        assert (total := total + amounts[0]) <= 0.3 * user + 2 + 1e-9
        assert other.feedback(ticket, line.complains(x, amounts))
    assert (first.users, second.spent[0]) == (200, pytest.approx(total))
    np.testing.assert_allclose(line.weights(first), line.weights(second))
    assert not np.allclose(line.weights(first), start)
    for message, bad in ("already", ticket), ("never given", ticket ^ 1), ("never given", 10**30):
        with pytest.raises(ValueError, match=message):
            first.feedback(bad, True)
    first.set_budget(1.0)
    assert second.budget == 1.0


def test_threads_and_allocators_that_start_at_once_get_tickets_of_their_own(line):
    with ThreadPoolExecutor(3) as pool:
        served = list(pool.map(lambda i: line.serve(line.journalled(), 100, i)[1], range(3)))
    assert sorted(np.concatenate(served) >> 16) == list(range(300))


@pytest.mark.parametrize("silence", [None, 40])
def test_two_allocators_learn_each_answer_once(line, clock, monkeypatch, silence):
    lives, rng = [line.journalled(silence=silence) for _ in range(2)], np.random.default_rng(0)
    learned = {live._store.model: [] for live in lives}
    monkeypatch.setattr(Model, "learn", lambda model, new: learned.get(model, []).extend(new))
    points, times, answers = {}, {}, {}
    for step in range(600):
        live, clock.now = lives[int(rng.random() < (0.5 if step < 300 else 0.03))], clock.now + 1
        if (draw := rng.random()) < 0.4 or not points:
            users = rng.normal(size=(30 if draw < 0.01 else 1, 2))
            for x, (amounts, ticket) in zip(users, live.allocate_many(users), strict=True):
                points[ticket], times[ticket] = x + [0, 1] * amounts, clock.now
        elif draw > 0.95:
            line.keep()
        elif (ticket := [*points][-min(rng.geometric(0.1), len(points))]) in answers:
            with pytest.raises(ValueError, match="already"):
                live.feedback(ticket, True)
        else:
            counts = silence is None or clock.now <= times[ticket] + silence
            assert live.feedback(ticket, draw < 0.7) == counts
            answers |= {ticket: draw < 0.7} if counts else {}
    clock.now += 100
    line.keep()
    for live in lives:
        assert live.users == len(points)
        feed, expected = learned[live._store.model], answers if silence is None else points
        np.testing.assert_allclose(
            [np.frombuffer(a[0]) for a in feed], [*map(points.get, expected)]
        )
        assert [a[1] for a in feed] == [answers.get(ticket, False) for ticket in expected]
    assert line.rows()["ticket"].tolist() == [*points]


@pytest.mark.parametrize("silence", [None, 5])
@pytest.mark.parametrize("age", [0, 50])
def test_an_archive_takes_no_answer_from_those_who_lag(line, clock, silence, age):
    """With `age`, the gap is at the feed's start and later answers remain."""
    busy, idle = line.journalled(silence=silence), line.load()
    plain = line.allocator()._store.model
    for seed in range(3):
        for x in line.users(40, seed):
            amounts, ticket = busy.allocate(x)
            busy.feedback(ticket, complained := line.complains(x, amounts))
            plain.learn([((x + [0, 1] * amounts).tobytes(), complained, None)])
        clock.now += 30
        if seed == 1:
            assert busy.archive(line.journal.with_name("old"), older_than=age) == 80 - age * 0.8
    line.keep()
    for live in busy, idle, line.load():
        assert live.users == 120
        np.testing.assert_allclose(line.weights(live), plain.agent.weights)


@pytest.mark.parametrize("wrong", [86400, -86400])
def test_wrong_time_stamps_hold_up_neither_learning_nor_archiving(line, clock, tmp_path, wrong):
    live = line.journalled(silence=60)
    early, start = line.serve(live, 5, answer=False)[1], line.weights(live)
    clock.now += wrong
    line.serve(live, 300, answer=False)
    clock.now -= wrong - 1
    line.serve(live, 5, answer=False)
    line.keep()
    np.testing.assert_array_equal(line.weights(live), start)  # No ticket is closed before its time.
    assert live.feedback(early[0], True)
    clock.now += 61
    young = live.allocate([0, 0]).ticket
    line.keep()
    assert line.sql("SELECT count(*), sum(complaint) FROM answers WHERE position >= 0") == [
        (310, 1)
    ]
    assert not np.allclose(line.weights(live), start)
    assert live.archive(tmp_path / "old.db", older_than=0) == 310
    assert live.feedback(young, True)


@pytest.mark.parametrize("agent", ["ooqra", "roqra", "adaptive"])
def test_deciding_and_learning_change_separate_parts_of_the_state(line, agent):
    """Processes exchange the one part and keep the other, so each new array must be in its own."""
    live = line.allocator(agent=agent)
    model = live._store.model
    line.serve(live, 1)
    model.agent.defers_refits = True

    def part(shared):
        state = model.agent.learned() if shared else model.agent.decided()
        return {name: value.tobytes() for name, value in state.items()}

    shared = part(True)
    tickets = line.serve(live, 40, answer=False)[1]
    assert part(True) == shared
    own = part(False)
    assert all(live.feedback(ticket, ticket % 3 == 0) for ticket in tickets)
    assert model.agent.refit() == (agent == "adaptive")
    assert part(False) == own
    assert part(True) != shared


@pytest.mark.slow
def test_refits_are_made_elsewhere_and_reach_every_allocator(line, monkeypatch, keeper_process):
    live = Allocator([], [], coefficients=[0, 1], caps=4, budget=1.2, journal=line.journal)
    line.opened.append(live)
    other = line.load()
    monkeypatch.setattr(Learner, "_refit", None)  # A refit in this process would raise.
    for day in range(6):
        line.serve(live, 100, day)
        line.until(lambda: other.users and not other._store.model.agent.refit_due())
    amounts = line.serve(other, 200, 9, answer=False)[0]
    assert line.complains(line.users(200, 9), [amounts]).mean() < 0.15 < amounts.mean() < 2


def test_silence_counts_as_content_and_no_complaint_is_learned_first(line, clock, monkeypatch):
    live, learned = line.journalled(silence=60), []
    learn = OOQRA.learn

    def noted(agent, answers):
        learned.extend(answers.complaints[0] if agent is live._store.model.agent else [])
        learn(agent, answers)

    monkeypatch.setattr(OOQRA, "learn", noted)
    early = line.serve(live, 6, answer=False)[1]
    clock.now += 30
    late = line.serve(live, 3, answer=False)[1]
    assert all(live.feedback(ticket, True) for ticket in (late[0], early[4], early[1]))
    line.keep()
    line.serve(live, 2, answer=False)
    assert learned == []
    assert np.isnan(line.rows()["complaint"]).all()
    clock.now += 31
    assert live.feedback(early[0], True) is False
    line.keep()
    line.serve(live, 2, answer=False)
    assert learned == [0, 1, 0, 0, 1, 0]
    np.testing.assert_array_equal(line.rows()["complaint"], learned + [np.nan] * 7)
    clock.now += 100
    line.keep()
    assert live.users == 13
    assert learned[6:] == [1] + [0] * 6
    with pytest.raises(ValueError, match="silence needs a journal"):
        line.allocator(silence=5)


def test_archiving_keeps_the_account_the_model_and_the_record(line, clock, tmp_path):
    live, old = line.journalled(), tmp_path / "old.db"
    line.serve(live, 450)
    forgotten = live.allocate([0, 0]).ticket
    clock.now += 100
    recent = line.serve(live, 20, answer=False)[1]
    before, expected, spent = line.rows(), line.weights(live), live.spent
    assert live.archive(old, older_than=50) == 451
    assert live.archive(tmp_path / "nothing.db", older_than=50) == 0
    with pytest.raises(FileExistsError):
        live.archive(old, older_than=0)
    live.close()
    live = line.load()
    assert (live.users, live.spent) == (471, spent)
    np.testing.assert_allclose(line.weights(live), expected)
    assert reading.read([line.journal]).absent == 451
    whole = reading.read([old, line.journal, old])
    assert whole.absent == 0
    np.testing.assert_equal(whole.columns, before)
    assert (live.feedback(forgotten, True), live.feedback(recent[0], True)) == (False, True)
    with pytest.raises(ValueError, match="is an archive"):
        Allocator.load(old)


def test_two_workers_that_archive_to_one_file_lose_nothing(line, tmp_path, monkeypatch):
    slow, quick, old = line.journalled(), line.load(), tmp_path / "old.db"
    line.serve(slow, 30)

    def overtaken(*arguments, copy=copies._copy):
        monkeypatch.setattr(copies, "_copy", copy)
        assert quick.archive(old, older_than=0) == 30
        copy(*arguments)

    monkeypatch.setattr(copies, "_copy", overtaken)
    with pytest.raises(FileExistsError):
        slow.archive(old, older_than=0)
    assert reading.read([line.journal, old]).absent == 0


def test_a_saved_allocator_moves_into_a_journal_and_back(line, root, tmp_path):
    live = line.load(root / "tests/stored/format-1/allocators/ooqra.npz", journal=line.journal)
    assert live.users == 60
    assert live.feedback(3609501, False)
    ticket = live.allocate([0, 0]).ticket
    live.save(tmp_path / "copy")
    copy = Allocator.load(tmp_path / "copy")
    assert (copy.users, copy.spent, copy.feedback(ticket, True)) == (61, live.spent, True)
    assert reading.read([line.journal]).absent == 0
    with pytest.raises(ValueError, match="save to another file"):
        live.save(line.journal)


def test_another_file_is_refused(line, tmp_path):
    line.journalled().close()
    (text := tmp_path / "notes").write_text("mine " * 50)
    with closing(sqlite3.connect(foreign := tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE mine (a)")
    for path, message in (text, "not a journal"), (foreign, "of another kind"):
        before = path.read_bytes()
        with pytest.raises(ValueError, match=message):
            line.allocator(journal=path)
        assert path.read_bytes() == before
    (cut := tmp_path / "cut.db").write_bytes(line.journal.read_bytes()[:3000])
    with pytest.raises(ValueError, match="damaged"):
        Allocator.load(cut)
    with closing(sqlite3.connect(line.journal)) as connection:
        connection.execute("PRAGMA user_version = 4")
    with pytest.raises(ValueError, match="format 4; upgrade"):
        line.load()


@pytest.mark.slow
@pytest.mark.parametrize("levels", [None, [[1, 2, 4]]])
def test_taking_up_a_fit_gives_the_keepers_model_and_keeps_the_own_prices(line, levels):
    """The process is some answers ahead of the fit, and goes on from a copy of the agent."""
    live = line.journalled(agent="adaptive", levels=levels)
    line.serve(live, 150)
    with closing(Database(line.journal)) as database:
        keeper.step(kept := Replica(database))
        line.serve(live, 10, seed=2)
        own = deepcopy(live._store.model.agent.decided())
        assert live.status()["refit_age"] < 60
        kept.follow()
    np.testing.assert_equal(live._store.model.agent.learned(), kept.model.agent.learned())
    np.testing.assert_equal(live._store.model.agent.decided(), own)
    assert line.sql("SELECT refits, snapshot FROM head") == [(1, 150)]


def test_a_backup_ends_under_traffic_and_is_a_whole_journal(line, tmp_path):
    live, done = line.journalled(), threading.Event()
    line.serve(live, 3000, answer=False)

    def traffic():
        while not done.is_set():
            line.serve(live, 10)

    with ThreadPoolExecutor(1) as pool:
        busy, before = pool.submit(traffic), live.users
        try:
            live.backup(tmp_path / "copy.db")
        finally:
            done.set()
    busy.result()
    copy, rows = line.load(tmp_path / "copy.db"), reading.read([tmp_path / "copy.db"]).columns
    assert before <= copy.users == len(rows["ticket"]) <= live.users
    assert copy.spent == pytest.approx(rows["amounts"].sum())
    assert copy.feedback(rows["ticket"][0], True)
    assert line.sql("PRAGMA journal_mode", tmp_path / "copy.db") == [("wal",)]
    with pytest.raises(FileExistsError):
        live.backup(tmp_path / "copy.db")
    with pytest.raises(ValueError, match="use save"):
        line.allocator().backup(tmp_path / "other.db")


def test_a_process_that_holds_the_lock_makes_calls_time_out(line, monkeypatch):
    ticket = (live := line.journalled()).allocate([0, 0]).ticket
    monkeypatch.setattr("cora_agents.live.journal.database.BUSY_TIMEOUT", 0.05)
    with closing(sqlite3.connect(line.journal)) as frozen:
        frozen.execute("BEGIN IMMEDIATE")
        for call in lambda: live.allocate([0, 0]), lambda: live.feedback(ticket, True):
            with pytest.raises(TimeoutError, match="not on record"):
                call()
        assert live.status()["users"] == 1
    assert live.feedback(ticket, True)
    assert live.allocate([0, 0]).ticket >> 16 == 1


@pytest.mark.parametrize("suffix", ["", "-wal", "-shm"])
def test_a_file_that_is_deleted_in_use_is_an_error(line, monkeypatch, suffix):
    monkeypatch.setattr(supervisor, "_EVERY", 0)
    line.serve(live := line.journalled(), 10)
    line.journal.with_name(f"live.db{suffix}").unlink()
    for _ in range(2):
        with pytest.raises(OSError, match="deleted or replaced while in use"):
            live.allocate([0, 0])
    if suffix:
        with pytest.raises(OSError, match="while in use"):
            live.close()
        assert line.load().users == 10


@pytest.mark.slow
def test_planning_for_users_who_vary_is_spread_over_the_calls(line, monkeypatch):
    live, searches = line.journalled(agent="adaptive"), []
    search = forecast.search

    def noted(*arguments, **keywords):
        searches.append(user)
        return search(*arguments, **keywords)

    monkeypatch.setattr(forecast, "search", noted)
    for user, x in enumerate(line.users(700)):
        live.allocate(x + np.array([0, 2 * np.sin(user / 40)]))
    assert live._store.model.agent.decided()["prices.varying"]
    assert np.bincount(searches).max() == 2  # One step of the plan, at two prices.
