"""The bound where users stay, against exact solutions of tiny worlds."""

import itertools
from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import cora_agents
import cora_train
from cora_agents.planning import place
from cora_agents.planning.hindsight import best_stays
from cora_gym import Options, Scenario
from cora_gym.core.transition import Recorded

# A battery of 0 to 2, which a unit charges by 1. The features are the charge, and 1.
RISKS, DRAIN, LEAVING, FIRST = np.array([0.9, 0.3, 0.1, 0.05]), 0.625, (0.125, 0.5), [0.5, 0.5, 0]


def drained(after, complained, noise):
    charge = np.clip(np.rint(after[:, :1]) - (noise[:, :1] < DRAIN), 0, 2)
    return charge, noise[:, 1] >= np.take(LEAVING, complained.astype(int))


def batteries(**keywords):
    settings = {
        "users_per_slot": 2,
        "horizon": 5,
        "budget": 0.6,
        "states": [range(3)],
        "history": 0,
    }
    return Scenario(
        lambda rng, n: rng.permutation(np.arange(n) + rng.integers(2))[:, None] % 2,
        lambda x: RISKS[np.rint(x[:, 0]).astype(int)],
        [[1.0]],
        [1.0],
        **settings | {"levels": [[1]], "slot_cap": [1.0], "transition": drained} | keywords,
    )


def moves(after):
    """The chance of each next charge in a place."""
    leaving = RISKS[after] * LEAVING[1] + (1 - RISKS[after]) * LEAVING[0]
    own = DRAIN * np.eye(3)[np.clip(after - 1, 0, 2)] + (1 - DRAIN) * np.eye(3)[min(after, 2)]
    return (1 - leaving) * own + leaving * np.array(FIRST)


def relaxed(horizon, budget):
    """One place's least mean loss, by a linear program over the occupancy of each slot."""
    after = (np.arange(3)[:, None] + [0, 1]).ravel()
    into = np.array([moves(each) for each in after]).T
    flows = np.kron(np.eye(horizon), np.eye(3).repeat(2, axis=1)) - np.kron(
        np.eye(horizon, k=-1), into
    )
    starts = np.concatenate([FIRST, np.zeros(3 * horizon - 3)])
    spend = np.tile([0, 1], 3 * horizon)[None]
    return (
        linprog(np.tile(RISKS[after], horizon), spend, [budget * horizon], flows, starts).fun
        / horizon
    )


def exact(horizon, units):
    """Both places together, with the slot cap and the budget as hard limits."""

    @cache
    def value(charges, left, slots):
        totals = []
        for given in [(0, 0), (0, 1), (1, 0)][: 3 if left else 1] if slots else ():
            after = np.add(charges, given)
            chances = np.outer(*map(moves, after))
            later = [
                value(c, left - sum(given), slots - 1)
                for c in itertools.product(range(3), repeat=2)
            ]
            totals.append(RISKS[after].sum() + chances.ravel() @ later)
        return min(totals, default=0.0)

    starts = [value(c, units, horizon) for c in itertools.product(range(3), repeat=2)]
    return np.outer(FIRST, FIRST).ravel() @ starts / (2 * horizon)


def bound_of(scenario):
    return cora_agents.lower_bound(gym.make("CORA-v0", scenario=scenario))


@pytest.mark.parametrize(("horizon", "units"), [(1, 1), (5, 0), (5, 1), (5, 3), (8, 8), (60, 30)])
def test_the_bound_is_the_relaxed_optimum_and_under_the_exact_one(horizon, units):
    bound = bound_of(batteries(horizon=horizon, budget=units / horizon))
    assert bound.rate == pytest.approx(relaxed(horizon, units / horizon / 2), abs=2e-4)
    assert bound.no_resource == pytest.approx(relaxed(horizon, 0), abs=2e-4)
    assert bound.rate <= exact(horizon, units) + 2e-4


def test_with_one_place_and_ample_budget_the_bound_is_reached():
    scenario = batteries(users_per_slot=1, budget=1.0, horizon=40)
    table = cora_train.evaluate("oracle", scenario, trials=400, workers=1).table.iloc[0]
    assert table.ci_low - 1e-3 < table.bound < table.ci_high + 1e-3


def test_the_bound_and_the_oracle_see_what_is_hidden():
    seen, hidden = (batteries(horizon=40, hidden_features=each) for each in ([], [0]))
    tables = [cora_train.evaluate("oracle", x, trials=4, workers=1).table for x in (seen, hidden)]
    assert tables[0].bound[0] == tables[1].bound[0]
    assert tables[0].complaint_rate[0] == tables[1].complaint_rate[0]


def test_a_transition_off_the_list_is_an_error():
    with pytest.raises(ValueError, match="transition gave 2 for feature 0, which is not among"):
        bound_of(batteries(states=[range(2)]))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"states": None}, "needs the scenario's states"), ({"levels": None}, "needs levels")],
)
def test_a_comparison_with_no_bound_says_so(keywords, cause, tmp_path):
    scenario = batteries(horizon=30, **keywords)
    with pytest.raises(ValueError, match=cause):
        bound_of(scenario)
    with pytest.raises(ValueError, match=r"oracle\(myopic=True\) does not"):
        cora_train.evaluate("oracle", scenario, workers=1)
    agents = "none,oracle(myopic=True)"
    result = cora_train.evaluate(agents, scenario, trials=6, workers=1, out=tmp_path / "out")
    assert result.table[["gap_closed", "bound"]].isna().all(axis=None)
    assert result.paired.ci_low[0] > 0 and repr(result).splitlines()[-1].split()[-1] == "none"


@pytest.mark.parametrize("seed", range(4))
def test_hindsight_is_the_best_of_all_sequences_of_choices(seed):
    rng, horizon, leaving = np.random.default_rng(seed), 4, 0.3
    inputs, leads = rng.integers(2, size=(3, horizon)), rng.integers(3, size=(2, 3, 2))
    losses, amounts, price = rng.random((2, 3, 2)), np.array([[0.0], [1.0]]), 0.2

    def least(path, slots):
        costs = []
        for choices in itertools.product(range(2), repeat=slots):
            state, cost = 1, 0.0
            for t, (i, c) in enumerate(zip(path, choices, strict=False)):
                cost, state = (
                    cost + (1 - leaving) ** t * (losses[i, state, c] + price * c),
                    leads[i, state, c],
                )
            costs.append(cost)
        return min(costs)

    stays = [np.mean([least(path, horizon - t) for path in inputs]) for t in range(horizon)]
    loss, spend = best_stays(
        Recorded(inputs, 1, leads, losses, leaving), price * amounts[:, 0], amounts, horizon
    )
    assert loss + price * spend[0] == pytest.approx((stays[0] + leaving * sum(stays[1:])) / horizon)


def test_on_a_steady_trace_hindsight_knows_no_more_than_a_markov_chain(tmp_path):
    (tmp_path / "steady").write_text("0 5\n1 5\n2 5\n", "utf-8")
    env = gym.make("CORA-Video-v0", traces=tmp_path, horizon=300)
    scenario = env.unwrapped.scenario
    hindsight, chain = cora_agents.lower_bound(env), bound_of(scenario.transition.markov(scenario))
    assert (hindsight.rate, hindsight.no_resource) == pytest.approx(
        (chain.rate, chain.no_resource), abs=5e-4
    )


def test_hindsight_samples_every_part_of_many_traces_of_one_length(tmp_path):
    for number in range(500):
        lines = (f"{t} {9 * (t % 5 == 1)}" for t in range(21))
        (tmp_path / str(number)).write_text("\n".join(lines), "utf-8")
    replay = gym.make("CORA-Video-v0", traces=tmp_path).unwrapped.scenario.transition
    first = replay.recorded(np.zeros((1, 1))).inputs[:, 0]
    assert (first > 0).mean() == pytest.approx(0.2, abs=0.01)


# A stream holds 0 to 5 frames and shows 2 in a slot. A unit fetches 1, or 3 over a good link.
FETCHED, TO_GOOD, GONE = np.array([1, 3]), np.array([0.25, 0.625]), 1 / 16


def streams(budget):
    def transition(after, complained, noise):
        good = noise[:, 0] < TO_GOOD[after[:, 1].astype(int)]
        return np.column_stack([np.clip(after[:, 0] - 2, 0, 4) + good, good]), noise[:, 1] >= GONE

    return Scenario(
        lambda rng, n: np.zeros((n, 2)),
        lambda x: 0.05 + 0.75 * (x[:, 0] < 2),
        lambda rng, n, features: FETCHED[features[:, 1:].astype(int), None] * [[1], [0]],
        [2.0],
        4 * budget,
        horizon=10**6,
        users_per_slot=4,
        slot_cap=[8.0],
        levels=[[1, 2]],
        transition=transition,
        states=[range(6), range(2)],
    )


def long_run(budget):
    """The least mean loss, by a linear program over the stationary occupancy measure."""
    cases = list(itertools.product(range(6), range(2), range(3)))
    balance, losses = np.zeros((6, 2, len(cases))), []
    for i, (frames, link, units) in enumerate(cases):
        held = frames + units * FETCHED[link]
        left = min(max(held - 2, 0), 4)
        balance[frames, link, i] -= 1
        balance[0, 0, i] += GONE
        balance[left, 0, i] += (1 - GONE) * (1 - TO_GOOD[link])
        balance[left + 1, 1, i] += (1 - GONE) * TO_GOOD[link]
        losses.append(0.8 if held < 2 else 0.05)
    flows, spend = np.vstack([*balance, np.ones(len(cases))]), [[units for *_, units in cases]]
    return linprog(losses, spend, [budget], flows, np.eye(13)[-1]).fun


@pytest.fixture
def few_points(monkeypatch):
    """For speed, where a transition hardly uses its noise."""
    monkeypatch.setattr(place, "_POINTS", 2**16)


@pytest.mark.parametrize("budget", [0.1, 0.4, 0.7])
def test_over_a_long_episode_the_bound_is_the_long_run_optimum(budget):
    bound = bound_of(streams(budget))
    assert bound.rate == pytest.approx(long_run(budget), abs=1e-4)
    assert bound.no_resource == pytest.approx(long_run(0), abs=1e-4)


def test_a_periodic_chain_has_its_mean_loss_over_a_long_episode(monkeypatch, few_points):
    monkeypatch.setattr(place, "_CYCLE", 60)
    scenario = batteries(
        horizon=10**6,
        budget=0,
        transition=lambda after, complained, noise: ((after + 1) % 3, noise[:, 0] >= 0),
    )
    bound = bound_of(scenario)
    assert bound.no_resource == pytest.approx(RISKS[:3].mean(), abs=1e-5)
    assert bound.rate == pytest.approx(RISKS[:3].mean(), abs=1e-3)


def test_users_who_never_change_have_their_mean_loss_with_no_resource(monkeypatch, few_points):
    monkeypatch.setattr(place, "_CYCLE", 60)
    scenario = batteries(
        horizon=10**6, transition=lambda x, _, noise: (x.clip(0, 2), noise[:, 0] >= 0)
    )
    assert bound_of(scenario).no_resource == pytest.approx(RISKS[:2].mean(), abs=1e-5)


def test_the_oracle_plans_with_the_effect_and_not_with_its_secant(few_points):
    """One unit charges fully, and two do nothing."""
    scenario = replace(
        batteries(users_per_slot=1, budget=2.0, slot_cap=[2.0], horizon=30),
        coefficients=None,
        effect=lambda x, r: np.where(r == 1, 3.0, x),
        caps=[2.0],
        levels=[[1, 2]],
    )
    table = cora_train.evaluate("oracle", scenario, trials=2, workers=1).table
    assert table.complaint_rate[0] == pytest.approx(RISKS[3])


def test_there_is_no_bound_where_users_outgrow_the_budget(few_points):
    """After their first slot, even their cheapest option costs more than there is."""
    scenario = Scenario(
        lambda rng, n: np.zeros((n, 1)),
        lambda x: 0.9 - 0.4 * x[:, -1],
        options=Options([0, 1, 2], available=[[1, 0, 1], [0, 1, 1]], by=0),
        budget=0.5,
        horizon=20,
        history=0,
        transition=lambda after, complained, noise: (np.ones((len(after), 1)), noise[:, 0] >= 0),
        states=[[0, 1]],
    )
    with pytest.raises(ValueError, match=r"cheapest choices, which come to \[0.95\]"):
        bound_of(scenario)
    table = cora_train.evaluate("oracle", scenario, trials=2, workers=1).table
    assert np.isnan(table.gap_closed[0]) and table.spend[0] >= 0.95
