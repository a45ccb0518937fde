"""`request_id`, `user_id` and `status`."""

import json
import uuid

import numpy as np
import pytest


def same(first, second):
    return (first.ticket, first.amounts.tolist()) == (second.ticket, second.amounts.tolist())


def test_a_retry_gets_the_same_decision_and_is_charged_once(either):
    live = either(pilot=1.0)
    first = live.allocate([0, 0], request_id=17)
    expected = first._replace(amounts=first.amounts.copy())
    first.amounts[:] = -1
    other = live.allocate([0, 0], request_id=uuid.UUID(int=17))
    assert same(live.allocate([1, 1], request_id="17"), expected)
    assert (live.users, live.spent) == (2, pytest.approx(expected.amounts + other.amounts))
    shadowed = [live.shadow([0, -1], 0.123, request_id=17) for _ in range(2)]
    assert same(*shadowed)
    assert shadowed[0].ticket >> 16 == 2
    batches = [live.allocate_many(np.eye(2), request_id="batch") for _ in range(2)]
    assert all(map(same, *batches))
    with pytest.raises(ValueError, match="first given for 2 user"):
        live.allocate([0, 0], request_id="batch")
    assert live.users == 4


def test_a_retried_answer_is_learned_once_and_another_answer_is_refused(line, either):
    live = either()
    ticket = live.allocate([0, 0], request_id="a").ticket
    assert live.feedback(ticket, True)
    learned = line.weights(live)
    assert live.feedback(ticket, True)
    np.testing.assert_array_equal(line.weights(live), learned)
    with pytest.raises(ValueError, match="already, differently"):
        live.feedback(ticket, False)
    assert live.allocate([0, 0], request_id="a").ticket == ticket


def test_retries_outlast_a_save_and_a_move_between_memory_and_a_journal(line, either, tmp_path):
    live = either(pilot=1.0)
    decisions = [live.allocate([0, 0], request_id=i) for i in range(2)]
    live.feedback(decisions[0].ticket, True)
    live.save(tmp_path / "saved")
    for journal in None, tmp_path / "next.db":
        twin = line.load(tmp_path / "saved", journal=journal)
        assert all(same(twin.allocate([0, 0], request_id=i), decisions[i]) for i in range(2))
        assert twin.feedback(decisions[0].ticket, True)
        np.testing.assert_array_equal(line.weights(twin), line.weights(live))
        assert twin.feedback(decisions[1].ticket, False)
        assert not np.array_equal(line.weights(twin), line.weights(live))
        assert twin.users == 2


def test_a_journals_save_keeps_a_batch_whole_and_takes_no_silence_for_an_answer(line, clock):
    live = line.journalled(max_pending=3, silence=1)
    batch = live.allocate_many(line.users(5), request_id="batch")
    clock.now += 2
    line.keep()
    live.save(saved := line.journal.with_name("saved"))
    twin = line.load(saved)
    assert all(map(same, twin.allocate_many(line.users(5), request_id="batch"), batch))
    assert twin.users == 5
    assert twin.feedback(batch[-1].ticket, True) is False


def test_a_retry_that_overtakes_the_first_try_is_charged_once(line, monkeypatch):
    slow, quick, found = line.journalled(), line.load(), []

    def propose(*arguments, original=slow._store.model.propose, **keywords):
        found.append(quick.allocate([0, 0], request_id="r"))
        return original(*arguments, **keywords)

    monkeypatch.setattr(slow._store.model, "propose", propose)
    assert same(slow.allocate([0, 0], request_id="r"), found[0])
    assert slow.users == 1


def test_without_a_journal_only_the_latest_requests_are_kept(line):
    live = line.allocator(max_pending=3)
    tickets = [live.allocate([0, 0], request_id=i).ticket for i in range(5)]
    assert live.allocate([0, 0], request_id=2).ticket == tickets[2]
    assert live.allocate([0, 0], request_id=1).ticket not in tickets


@pytest.mark.parametrize("bad", ["", 1.5, True, ["a"]])
def test_a_bad_id_is_refused(line, bad):
    live = line.allocator()
    for name in "request_id", "user_id":
        with pytest.raises(ValueError, match=f"{name} must be"):
            live.allocate([0, 0], **{name: bad})
    with pytest.raises(ValueError, match="a list of 2 ids"):
        live.allocate_many(np.eye(2), user_ids="ab")
    assert live.users == 0


def test_a_user_stays_in_one_group_on_every_host_and_only_a_keyed_hash_is_stored(line, tmp_path):
    ids, found = [f"someone-{i}@example.org" for i in range(600)], []
    for name in "a.db", "b.db":
        line.journal = tmp_path / name
        with line.journalled(holdout=0.3, pilot=0.1) as live:
            live.allocate_many(line.users(600), user_ids=ids)
        with line.load() as live:
            for x, each in zip(line.users(600, 2), ids, strict=True):
                live.allocate(x, user_id=each, request_id=each)
        found.append(rows := line.rows())
        for column in "group", "user":
            np.testing.assert_array_equal(rows[column][:600], rows[column][600:])
        assert b"someone" not in line.journal.read_bytes()
    np.testing.assert_array_equal(found[0]["group"], found[1]["group"])
    assert len({*found[0]["user"], *found[1]["user"]}) == 1200
    assert np.mean(rows["group"] == "holdout") == pytest.approx(0.3, abs=0.06)


def test_the_status_has_the_recent_spend_and_answer_rates(line, either):
    live = either(holdout=0.3)
    assert json.loads(json.dumps(live.status(), allow_nan=False))["recent"]["users"] == 0
    amounts, tickets = line.serve(live, 1200, answer=False)
    held = amounts == 0.3
    for ticket in tickets[held]:
        live.feedback(ticket, False)
    status = json.loads(json.dumps(live.status(), allow_nan=False))
    assert (status["users"], status["refit_age"]) == (1200, None)
    assert status["credit"] == pytest.approx([360 - amounts.sum()])
    assert status["recent"]["spend"] == pytest.approx([amounts[200:].mean()])
    assert {name: (g["users"], g["answer_rate"]) for name, g in status["groups"].items()} == {
        "holdout": (held[200:].sum(), 1.0),
        "agent": ((~held[200:]).sum(), 0.0),
    }
    assert (status["checkpoint_age"] is None) == (either == line.allocator)
