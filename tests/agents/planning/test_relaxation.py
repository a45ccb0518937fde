"""The bound where users stay, against exact solutions of tiny worlds."""

import itertools
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import cora_agents
import cora_train
from cora_agents.planning.hindsight import best_stays
from cora_gym import Scenario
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
