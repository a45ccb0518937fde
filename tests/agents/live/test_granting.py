import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cora_agents import Allocator


def test_the_groups_are_drawn_at_their_shares_and_get_what_they_should(line):
    line.serve(line.journalled(holdout=0.2, pilot=0.3, budget=1.0), 1500, answer=False)
    rows = line.rows()
    holdout, pilot, agent = (rows["group"] == g for g in ("holdout", "pilot", "agent"))
    assert stats.chisquare([holdout.sum(), pilot.sum(), agent.sum()], [300, 450, 750])[1] > 0.01
    assert (rows["amounts"][holdout] == 1).all()
    assert stats.kstest(rows["amounts"][pilot, 0], stats.uniform(0, 4).cdf)[1] > 0.01
    assert (rows["propensity"] == np.where(pilot, 1 / 4, 1)).all()
    whole = agent & (rows["cut"] == 0)
    np.testing.assert_array_equal(rows["amounts"][whole], rows["proposed"][whole])
    np.testing.assert_allclose(rows["after"], rows["features"] + rows["amounts"] * [0, 1])


def test_with_levels_the_holdout_mixes_two_and_the_agent_cannot_starve_it(line):
    options = {"levels": [0.25, 1, 3], "budget": 0.5, "overdraft": 0, "holdout": 0.3, "pilot": 0.2}
    amounts, _ = line.serve(line.journalled(**options), 600, answer=False)
    rows = line.rows()
    holdout = rows["group"] == "holdout"
    assert set(amounts[holdout]) == {0.25, 1}
    assert amounts[holdout].mean() == pytest.approx(0.5, abs=0.01)
    assert rows["cut"].any() and not rows["cut"][holdout].any()
    assert (rows["propensity"][rows["group"] == "pilot"] == 1 / 4).all()
    assert (amounts.cumsum() <= 0.5 * np.arange(1, 601) + 1e-6).all()


@pytest.mark.parametrize("agent", ["ooqra", "adaptive"])
def test_a_changed_budget_holds_from_then_on_and_is_saved(line, agent, tmp_path):
    live, budgets, amounts = line.allocator(agent=agent, overdraft=15), [], []
    for budget in (0.1, 0.6, 0.0, 0.2):
        live.set_budget(budget)
        live.save(tmp_path / "saved")
        live = Allocator.load(tmp_path / "saved")
        assert live.budget == budget
        amounts.append(line.serve(live, 300, answer=False)[0])
        budgets += [budget] * 300
    assert (np.cumsum(amounts) <= np.cumsum(budgets) + 15 + 1e-9).all()
    assert amounts[1].mean() > 0.45 > 0.2 > max(amounts[0].mean(), amounts[2].mean())
    settled = [period[-100:].mean() for period in amounts]  # Once the price has followed.
    np.testing.assert_allclose(settled, budgets[::300], atol=0.06)
    for call in (lambda: live.set_budget(-1), lambda: live.set_shares(holdout=0.6, pilot=0.6)):
        with pytest.raises(ValueError, match=r"not negative|add up to 1\.2"):
            call()
    assert live.budget == 0.2


def test_in_the_shadow_it_learns_and_proposes_within_the_budget_but_spends_nothing(line):
    options = {"coefficients": [0, 1], "caps": 4, "budget": 0.8, "agent": "ooqra", "theta": 50}
    line.opened.append(live := Allocator([], [], journal=line.journal, **options))
    xs, given, proposed = line.users(800), np.random.default_rng(0).uniform(0, 3, 800), []
    for x, amount in zip(xs, given, strict=True):
        amounts, ticket = live.shadow(x, amount)
        live.feedback(ticket, line.complains(x, [amount]))
        proposed.append(amounts[0])
    assert (live.users, live.spent[0]) == (0, 0)
    assert np.mean(proposed) == pytest.approx(0.8, abs=0.05)
    assert line.complains(xs, [proposed])[400:].mean() < line.complains(xs, [0.8]).mean() - 0.1
    rows = line.rows()
    assert (rows["amounts"][:, 0].tolist(), rows["proposed"][:, 0].tolist()) == ([*given], proposed)
    assert live.allocate(xs[0]).ticket >> 16 == 800


@pytest.mark.parametrize("options", [{}, {"floor": 0.1}, {"levels": [0.5, 1, 2], "pilot": 0.2}])
def test_several_users_keep_to_a_shared_cap(line, options):
    live, totals = line.allocator(budget=0.5, overdraft=5, **options), []
    for seed in range(40):
        decisions = live.allocate_many(line.users(5, seed), shared_cap=2.0)
        amounts = np.array([each.amounts[0] for each in decisions])
        assert amounts.min() >= options.get("floor", 0)
        assert set(amounts) <= {0, *options.get("levels", amounts)}
        assert [each.ticket >> 16 for each in decisions] == list(range(5 * seed, 5 * seed + 5))
        totals.append(amounts.sum())
    assert max(totals) == pytest.approx(2.0)
    assert (live.users, live.spent[0]) == (200, pytest.approx(sum(totals)))


def test_without_a_cap_several_users_get_what_they_would_one_by_one(line):
    together = [each.amounts[0] for each in line.allocator().allocate_many(line.users(50))]
    np.testing.assert_allclose(together, line.serve(line.allocator(), 50, answer=False)[0])
    live = line.allocator(floor=0.2)
    with pytest.raises(ValueError, match="floors alone"):
        live.allocate_many(line.users(6), shared_cap=1)
    with pytest.raises(ValueError, match="none missing"):
        live.allocate_many([[0, 0], [0, np.nan]])
    assert (live.allocate_many([]), live.users) == ([], 0)


def test_under_a_shared_cap_the_smallest_requests_are_met(line):
    users = [[0, -0.8], [0, 0.2], [0, 0.0]]
    free = [each.amounts[0] for each in line.allocator().allocate_many(users)]
    cap = sum(free) - max(free) + 0.1
    capped = [each.amounts[0] for each in line.allocator().allocate_many(users, shared_cap=cap)]
    np.testing.assert_allclose(capped, np.where(np.equal(free, max(free)), 0.1, free))


def test_on_request_an_unknown_level_or_a_missing_value_is_served_and_counted(root, line):
    path, frame = root / "examples/scenario.toml", pd.read_csv(root / "examples/playbacks.csv")
    strict = Allocator.from_scenario(path, agent="ooqra")
    lenient = Allocator.from_scenario(path, agent="ooqra", unknown="serve", journal=line.journal)
    line.opened.append(lenient)
    user, usual, mean = dict(frame.iloc[0]), frame.device.mode()[0], frame.rtt_ms.mean()
    for odd, typical in [
        (user | {"device": "fridge"}, {"device": usual}),
        (user | {"rtt_ms": None}, {"rtt_ms": mean}),
        ({k: v for k, v in user.items() if k != "rtt_ms"}, {"rtt_ms": mean}),
    ]:
        with pytest.raises(ValueError, match=r"fridge|rtt_ms"):
            strict.allocate(odd)
        assert lenient.allocate(odd).amounts == pytest.approx(strict.allocate(user | typical)[0])
    assert len(lenient.allocate_many(frame.head(2))) == 2
    assert (lenient.users, lenient.filled) == (5, 3)
    assert line.rows()["filled"].tolist() == [("device",), ("rtt_ms",), ("rtt_ms",), (), ()]
    arrays = line.allocator(unknown="serve")
    assert (arrays.allocate([np.nan, 0]).amounts > 0, arrays.filled) == (True, 1)
