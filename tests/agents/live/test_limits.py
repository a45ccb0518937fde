"""`max_credit`, and `quota` with `period`."""

import numpy as np
import pytest


def in_an_hour(line, live, clock, count, seed=1):
    """The amounts of users who come evenly."""
    start, amounts = clock.now, []
    for i, x in enumerate(line.users(count, seed)):
        clock.now = start + 3600 * (i + 0.5) / count
        given, ticket = live.allocate(x)
        live.feedback(ticket, line.complains(x, given))
        amounts.append(given[0])
    clock.now = start + 3600
    return np.array(amounts)


@pytest.mark.parametrize("max_credit", [None, 20])
def test_a_burst_after_a_quiet_spell_is_at_most_the_credit_and_the_overdraft(either, max_credit):
    live = either(max_credit=max_credit, overdraft=5)
    for _ in range(500):
        live.allocate([0, 0], caps=0)
    assert live.status()["credit"] == pytest.approx([max_credit or 150])
    live.set_shares(pilot=1.0)  # It takes all that it can get.
    burst = sum(live.allocate([0, 0]).amounts[0] for _ in range(200))
    assert burst == pytest.approx(0.3 * 200 + (max_credit or 150) + 5, abs=0.3)


@pytest.mark.parametrize("agent", ["ooqra", "adaptive"])
def test_the_agent_spreads_the_quota_over_each_period_however_many_come(line, clock, agent):
    live = line.allocator(agent=agent, budget=2, quota=200, period=3600)
    for seed, count in enumerate([800, 800, 1600, 600]):
        amounts = in_an_hour(line, live, clock, count, seed)
        assert 190 < amounts.sum() <= 200 + 1e-9
        assert amounts[: count // 2].sum() == pytest.approx(100, abs=40)  # The rate lags.


@pytest.mark.parametrize("phase", [0.01, 0.5, 0.99])
def test_batches_share_the_quota_evenly(line, clock, phase):
    """Four calls an hour. The holdout gets the pace itself, which the first call cannot know."""
    live, start, spent = line.allocator(budget=4, holdout=1, quota=100, period=3600), clock.now, []
    for call in range(12):
        clock.now = start + 900 * (call + phase)
        spent.append(sum(each.amounts[0] for each in live.allocate_many(line.users(50))))
    assert spent[4:] == pytest.approx([25] * 8)


def test_the_agent_is_shown_the_pace_of_the_whole_batch(line, clock):
    live, start, spent = line.allocator(budget=4, quota=200, period=3600), clock.now, []
    for call in range(12):
        clock.now = start + 900 * (call + 0.01)
        users = line.users(200, call)
        spent.append(sum(each.amounts[0] for each in live.allocate_many(users)))
    assert spent[4:] == pytest.approx([50] * 8, abs=30)


def test_users_who_come_at_random_are_not_refused_their_floor(line, clock):
    live, start = line.allocator(floor=0.2, budget=4, quota=90, period=3600), clock.now
    times, spent = np.sort(np.random.default_rng(0).uniform(0, 8, 2000)), np.zeros(8)
    for hours, x in zip(times, line.users(2000), strict=True):
        clock.now = start + 3600 * hours
        spent[int(hours)] += live.allocate(x).amounts[0]
    assert ((spent > 80) & (spent <= 90)).all()


def test_the_budget_still_holds_under_a_wide_quota(line, clock):
    limited, plain = line.allocator(quota=1e9, period=3600), line.allocator()
    np.testing.assert_allclose(*(in_an_hour(line, each, clock, 200) for each in (limited, plain)))


@pytest.mark.parametrize("levels", [None, [[1, 2, 4]]])
def test_no_group_batch_restart_or_wrong_clock_passes_the_quota(
    line, either, clock, tmp_path, caplog, levels
):
    live = either(budget=4, pilot=0.5, holdout=0.2, quota=30, period=3600, levels=levels)
    spent = sum(each.amounts[0] for each in live.allocate_many(line.users(100)))
    assert spent == pytest.approx(30, abs=0.99)
    assert spent <= 30 + 1e-9
    assert caplog.text.count("The quota is used up") == 1
    live.save(tmp_path / "saved")
    start = clock.now
    for each in live, line.load(tmp_path / "saved"):
        for wrong in 86400, -86400:
            clock.now = start + wrong
            each.allocate([0, 0])
            clock.now = start + 10
            assert line.serve(each, 20)[0].sum() == pytest.approx(0, abs=1e-9)
        each.shadow([0, 0], 4)
        clock.now = start + 3600
        assert each.status()["quota_left"] == [30]


def test_floors_are_set_aside_and_a_user_is_refused_when_the_quota_cannot_pay_one(line, clock):
    live = line.allocator(floor=0.2, budget=1, quota=100, period=3600)
    for seed in range(2):
        amounts = in_an_hour(line, live, clock, 300, seed)
        assert amounts.min() >= 0.2
        assert 90 < amounts.sum() <= 100 + 1e-9
    with pytest.raises(ValueError, match="left in this period, but the floor takes"):
        live.allocate_many(line.users(501))
    assert live.users == 600


def test_bad_limits_are_refused(line):
    for message, limits in {
        "quota and period together": {"quota": 1},
        "period must be at least": {"quota": 1, "period": 0},
        "period must be a number of seconds": {"quota": 1, "period": "hour"},
        "quota must be finite": {"quota": -1, "period": 1},
        "max_credit has shape": {"max_credit": [1, 2]},
    }.items():
        with pytest.raises(ValueError, match=message):
            line.allocator(**limits)
