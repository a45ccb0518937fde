"""Workers that join a journal with other arguments, or another log."""

import numpy as np
import pytest

import cora_train
from cora_agents import Allocator

USER = {"bandwidth_mbps": 3.6, "rtt_ms": 30, "bitrate_mbps": 3.0, "device": "phone"}


def test_only_edited_arguments_override_what_was_set_while_running(line, caplog, tmp_path):
    old = line.journalled(holdout=0.1, pilot=0.1)
    spent = line.serve(old, 10)[0].sum()
    old.set_budget(0.5)
    old.set_shares(pilot=0.3)
    line.journalled(holdout=0.2, pilot=0.1)
    assert [old.status()[name] for name in ("budget", "holdout", "pilot")] == [[0.5], 0.2, 0.3]
    line.serve(old, 10, answer=False)
    for _ in range(2):
        line.journalled(holdout=0.2, pilot=0.1, budget=0.7)
    assert old.budget == 0.7
    assert old.status()["credit"] == pytest.approx(3 + 5 - old.spent)
    assert line.rows()["amounts"][:10].sum() == pytest.approx(spent)
    assert line.sql("SELECT number, name, old, new FROM changes") == [
        (10, "budget", "[0.3]", "[0.5]"),
        (10, "pilot", "0.1", "0.3"),
        (10, "holdout", "0.1", "0.2"),
        (20, "budget", "[0.5]", "[0.7]"),
    ]
    assert "budget has changed from [0.5] to [0.7]" in caplog.text
    cora_train.audit(line.journal, out=tmp_path / "out")
    assert len((tmp_path / "out/changes.csv").read_text().splitlines()) == 5
    assert "Settings that have changed" in (tmp_path / "out/report.html").read_text()


def test_a_worker_that_is_already_running_follows_each_new_limit(line, clock):
    old = line.journalled(pilot=0.5)
    line.serve(old, 50)
    learned = line.weights(old)
    line.journalled(pilot=0.5, floor=0.1, caps=2)
    np.testing.assert_array_equal(line.weights(old), learned)
    amounts = line.serve(old, 50)[0]
    assert 0.1 == amounts.min() < 1.5 < amounts.max() <= 2
    line.journalled(pilot=0.5, levels=[[1, 3]])
    assert set(line.serve(old, 50)[0]) == {0, 1, 3}
    line.journalled(pilot=0.5, quota=5, period=60)
    assert line.serve(old, 50)[0].sum() == pytest.approx(5)
    line.journalled(pilot=0.5, quota=7, period=3600)
    assert line.serve(old, 50)[0].sum() == pytest.approx(2)
    line.journalled(pilot=0.5, budget=100)
    line.serve(old, 50)
    line.journalled(pilot=0.5, max_credit=1)
    assert (old.status()["credit"], old.status()["quota_left"]) == (pytest.approx([1]), None)


def test_each_ticket_keeps_the_silence_under_which_it_was_given(line, clock):
    live, tickets = line.journalled(), []
    for silence in None, 60, 600, None:
        line.journalled(silence=silence)
        tickets.append(line.serve(live, 2, answer=False)[1])
    clock.now += 100
    assert [live.feedback(pair[0], True) for pair in tickets] == [True, False, True, True]
    clock.now += 1000
    line.keep()
    np.testing.assert_array_equal(line.rows()["complaint"], [1, np.nan, 0, 0, 1, 0, 1, np.nan])
    assert live.feedback(tickets[0][1], False)
    feed = line.sql("SELECT position, number FROM answers ORDER BY position")
    assert feed == list(enumerate([0, 6, 2, 3, 4, 5, 1]))


def test_another_agent_learns_from_the_answers_on_record(line):
    old = line.journalled(agent="roqra")
    line.serve(old, 100)
    learned = line.weights(old)
    np.testing.assert_allclose(line.weights(line.journalled(agent="ooqra")), learned)
    line.journalled(agent="adaptive")
    line.serve(old, 10)
    assert old.users == 110
    assert old._store.model.agent.state()["answers.count"] == 100 + 110  # With the history.


@pytest.mark.parametrize("device", ["tv", "watch"])
def test_a_log_that_has_grown_takes_no_worker_down(line, example, caplog, device):
    def worker(**options):
        options |= {"agent": "ooqra", "journal": line.journal}
        line.opened.append(Allocator.from_scenario(example, **options))
        return line.opened[-1]

    old = worker()
    old.feedback(old.allocate(USER).ticket, True)
    learned = line.weights(old)
    with example.with_name("playbacks.csv").open("a") as log:
        log.write(f"5,50,2.5,{device},0\n" * 100)
    new = worker(budget=2, floor=0.5, unknown="serve")
    np.testing.assert_array_equal(line.weights(new), learned)
    assert new.allocate(USER | {"device": device, "bandwidth_mbps": 50}).amounts == 0.5
    assert (new.users, new.budget, new.filled) == (2, 2, device == "watch")
    assert ("of its first log" in caplog.text) == (device == "watch")


def test_what_would_change_the_meaning_of_the_record_is_refused(line, tmp_path, caplog):
    line.serve(live := line.journalled(), 5)
    site = {"caps": 4, "budget": 0.3, "agent": "ooqra", "journal": line.journal}
    rated = {"history_ratings": [], "scale": (1, 5), "complaint_ratings": [1]}
    for message, changes in {
        "another list of features": {"coefficients": [0, 1, 0]},
        "another list of resources": {"coefficients": np.eye(2)},
        "another outcome, limit or scale": {"coefficients": [0, 1]} | rated,
        "the budget of 'r1' is 0.3": {"coefficients": [0, 1], "floor": 1},
    }.items():
        with pytest.raises(ValueError, match=message):
            Allocator([], [], **site, **changes)
    live.save(tmp_path / "saved")
    with pytest.raises(ValueError, match="another saved allocator"):
        Allocator.load(tmp_path / "saved", journal=line.journal)
    assert line.journalled(seed=5)._store.model.setup.seed == 0
    assert "keeps its seed of 0" in caplog.text
    assert line.sql("SELECT deploys, (SELECT count(*) FROM changes) FROM head") == [(0, 0)]
