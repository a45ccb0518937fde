import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from copy import deepcopy

import numpy as np
import pytest

from cora_agents import Allocator
from cora_agents.adaptive.committee import Committee
from cora_agents.live.journal import reading
from cora_agents.paper.ooqra import OOQRA


def weights(live):
    assert live.users >= 0  # Reading the account takes in the answers.
    return live._store.model.agent.weights


def until(condition, seconds=120):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


@pytest.mark.parametrize("agent", ["ooqra", "roqra"])
def test_it_decides_as_without_a_journal_also_after_reopening(line, agent):
    plain, live = line.allocator(agent=agent), line.journalled(agent=agent)
    np.testing.assert_allclose(line.serve(live, 300)[0], line.serve(plain, 300)[0], atol=1e-9)
    live.close()
    with pytest.raises(ValueError, match="closed"):
        live.allocate([0, 0])
    amounts = [line.serve(each, 100, 2)[0] for each in (line.load(), plain)]
    np.testing.assert_allclose(*amounts, atol=1e-9)


def test_two_allocators_share_the_budget_the_tickets_and_the_answers(line):
    first, second, total = line.journalled(overdraft=2), line.journalled(overdraft=2), 0.0
    start = weights(first)
    for user, x in enumerate(line.users(200), 1):
        one, other = (first, second) if user % 3 else (second, first)
        amounts, ticket = one.allocate(x)
        assert (total := total + amounts[0]) <= 0.3 * user + 2 + 1e-9
        assert other.feedback(ticket, line.complains(x, amounts))
    assert (first.users, second.spent[0]) == (200, pytest.approx(total))
    np.testing.assert_allclose(weights(first), weights(second))
    assert not np.allclose(weights(first), start)
    for message, bad in ("already", ticket), ("never given", ticket ^ 1), ("never given", 10**30):
        with pytest.raises(ValueError, match=message):
            first.feedback(bad, True)
    first.set_budget(1.0)
    assert second.budget == 1.0


def test_threads_and_allocators_that_start_at_once_get_tickets_of_their_own(line):
    with ThreadPoolExecutor(3) as pool:
        served = list(pool.map(lambda i: line.serve(line.journalled(), 100, i)[1], range(3)))
    assert sorted(np.concatenate(served) >> 16) == list(range(300))


@pytest.mark.parametrize("damage", ["none", "lost", "cut short", "ahead"])
def test_the_model_file_is_only_a_cache(line, damage, tmp_path):
    cache = tmp_path / "live.db-model"
    with line.journalled() as live:
        line.serve(live, 50)
        expected = weights(live)
    shutil.copy(line.journal, tmp_path / "backup")
    with line.load() as live:
        line.serve(live, 250)
        until(cache.exists)
        expected = expected if damage == "ahead" else weights(live)
    if damage == "ahead":
        shutil.copy(tmp_path / "backup", line.journal)
    elif damage == "lost":
        cache.unlink()
    elif damage == "cut short":
        cache.write_bytes(cache.read_bytes()[:-9])
    np.testing.assert_allclose(weights(line.load()), expected)


@pytest.mark.parametrize("agent", ["ooqra", "roqra", "adaptive"])
def test_deciding_and_learning_change_separate_parts_of_the_state(line, agent):
    """Processes exchange the one part and keep the other, so each new array must be in its own."""
    live = line.allocator(agent=agent)
    model = live._store.model
    line.serve(live, 1)
    model.agent._defers_refits = True

    def part(shared):
        return {name: value.tobytes() for name, value in model.part(shared=shared).items()}

    shared = part(True)
    tickets = line.serve(live, 40, answer=False)[1]
    assert part(True) == shared
    own = part(False)
    assert all(live.feedback(ticket, ticket % 3 == 0) for ticket in tickets)
    assert model.agent._refit() == (agent == "adaptive")
    assert part(False) == own
    assert part(True) != shared


@pytest.mark.slow
def test_refits_are_made_elsewhere_and_reach_every_allocator(line, monkeypatch, keeper_process):
    live = Allocator([], [], coefficients=[0, 1], caps=4, budget=1.2, journal=line.journal)
    line.opened.append(live)
    other = line.load()
    monkeypatch.setattr(Committee, "_refit", None)  # A refit in this process would raise.
    for day in range(6):
        line.serve(live, 100, day)
        until(lambda: other.users and not other._store.model.agent._refit_due())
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
    line.serve(live, 2, answer=False)
    assert learned == []
    assert np.isnan(line.rows()["complaint"]).all()
    clock.now += 31
    assert live.feedback(early[0], True) is False
    line.serve(live, 2, answer=False)
    assert learned == [0, 1, 0, 0, 1, 0]
    np.testing.assert_array_equal(line.rows()["complaint"], learned + [np.nan] * 7)
    clock.now += 100
    until(lambda: live.users and len(learned) == 13)  # With no further call.
    assert learned[6:] == [1] + [0] * 6
    with pytest.raises(ValueError, match="silence needs a journal"):
        line.allocator(silence=5)


def test_archiving_keeps_the_account_the_model_and_the_record(line, clock, tmp_path):
    live, old = line.journalled(), tmp_path / "old.db"
    line.serve(live, 450)
    forgotten = live.allocate([0, 0]).ticket
    clock.now += 100
    recent = line.serve(live, 20, answer=False)[1]
    before, expected, spent = line.rows(), weights(live), live.spent
    assert live.archive(old, older_than=50) == 451
    assert live.archive(tmp_path / "nothing.db", older_than=50) == 0
    with pytest.raises(FileExistsError):
        live.archive(old, older_than=0)
    live.close()
    (tmp_path / "live.db-model").unlink(missing_ok=True)
    live = line.load()
    assert (live.users, live.spent) == (471, spent)
    np.testing.assert_allclose(weights(live), expected)
    assert reading.read([line.journal]).absent == 451
    whole = reading.read([old, line.journal, old])
    assert whole.absent == 0
    np.testing.assert_equal(whole.columns, before)
    assert (live.feedback(forgotten, True), live.feedback(recent[0], True)) == (False, True)
    with pytest.raises(ValueError, match="is an archive"):
        Allocator.load(old)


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


def test_another_file_or_other_arguments_are_refused(line, tmp_path):
    line.journalled(holdout=0.1).close()
    for message, options in {
        r"another holdout \(0.1, not 0.2\)": {"holdout": 0.2},
        r"another budget \(\[0.3\], not \[0.5\]\)": {"budget": 0.5},
        "another agent": {"agent": "roqra"},
        "another levels or floor": {"floor": 0.1},
    }.items():
        with pytest.raises(ValueError, match=message):
            line.journalled(**{"holdout": 0.1} | options)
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
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(ValueError, match="format 3; upgrade"):
        line.load()


@pytest.mark.slow
@pytest.mark.parametrize("levels", [None, [[1, 2, 4]]])
def test_taking_up_a_fit_is_the_same_as_restoring_the_whole_agent(line, levels):
    """The follower misses a detected change, and is some answers ahead of the fit."""
    live = line.allocator(agent="adaptive", levels=levels)
    line.serve(live, 1)
    keeper, follower = live._store.model, deepcopy(live._store.model)

    def learn(seed, flipped):
        for model in keeper, follower:
            users = line.users(150, seed).round(1)
            model.learn([(x.tobytes(), line.complains(x) != flipped, None) for x in users])

    for seed in range(4):
        learn(seed, flipped=seed > 1)
        assert keeper.agent._refit()
    fit = deepcopy(keeper.agent._fit_state())
    learn(9, flipped=True)
    follower.agent._adopt_fit(fit)
    expected, found = keeper.agent._state(), follower.agent._state()
    assert expected["answers.weights"].min() < 1
    del expected["refits.surprise"], found["refits.surprise"]  # Only the keeper acts on it.
    np.testing.assert_equal(found, expected)
    if levels:
        arms = (each.agent._committee.cells.arms(0) for each in (keeper, follower))
        np.testing.assert_allclose(*arms)
    own = {k: v for k, v in found.items() if k.startswith(follower.agent._changed_by_deciding)}
    np.testing.assert_equal(follower.agent._deciding_state(), own)
    follower.agent._defers_refits = True
    user = follower.setup.user(follower.setup.problem.feature_center)
    for _ in range(2):  # The fit is in force from the second decision.
        follower.propose(user, live._store.read())
    x = keeper.agent._committee.memory.data(0).x
    np.testing.assert_equal(
        *(each.agent._committee.ensemble.mean(0, x) for each in (keeper, follower))
    )
