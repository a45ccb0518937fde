"""Fitted and measured truths of real outcomes and of options, against known ones."""

import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import expit, logit

from cora_agents import lower_bound
from cora_gym import load_scenario
from cora_gym.core.sampling import draw_values, expected
from cora_gym.logs.truth.forest import Forest, Trees
from cora_gym.logs.truth.intercepts import fit_intercepts, with_intercepts

GRID = (np.arange(4000) + 0.5) / 4000  # Draws that stand for all of U[0, 1).
RATE = {"link": {"sets": "rate", "budget": 3}}
MONEY = {"money": {"price": "cost", "budget": 2}}


@pytest.fixture
def world(scenario_file):
    def load(columns, **keys):
        return load_scenario(scenario_file(pd.DataFrame(columns).to_csv(index=False), **keys))

    return load


def means(world, points):
    return expected(world, world._outcome, np.asarray(points, float))


def answers(world, point):
    return draw_values(world, GRID, np.tile(point, (len(GRID), 1)), 0.0)


@pytest.mark.parametrize(("unit", "better"), [(1e-9, "lower"), (-1e12, "higher")])
def test_the_mean_of_a_heavy_tail_is_recovered_in_any_unit(world, unit, better):
    rng = np.random.default_rng(0)
    load, rate = rng.random(2000), rng.integers(1, 5, 2000)
    took = unit * np.exp(2 * load) / rate * rng.lognormal(-0.5, 1, 2000)  # Its median is 0.6 of it.
    rule = f"took {'>' if unit > 0 else '<'} {3 * unit}"
    keys = {"outcome": "took", "better": better, "complaint": rule, "resources": RATE}
    fitted = world({"load": load, "rate": rate, "took": took}, features=["load"], **keys)
    found = np.array([means(fitted, np.column_stack([load, 0 * load + r])) for r in range(1, 5)])
    true = np.exp(2 * load).mean() / np.arange(1, 5)
    assert found.mean(axis=1) / unit == pytest.approx(true, rel=0.15)
    assert means(fitted, np.column_stack([load, rate])).mean() == pytest.approx(took.mean(), 0.02)
    assert (np.diff(found / unit, axis=0) <= 1e-9).all()
    for point in [0.1, 4], [0.5, 2.5], [0.95, 1]:
        drawn = answers(pickle.loads(pickle.dumps(fitted)), point)
        assert drawn.values.mean() == pytest.approx(drawn.means[0], rel=0.02)
        assert ((drawn.values / unit > 3) == (drawn.chances > GRID)).all()
    assert (drawn.values / unit).max() > 4 * drawn.means[0] / unit


def test_a_users_own_deadline_does_not_move_the_mean(world):
    rng = np.random.default_rng(0)
    due, rate = rng.choice([2, 6], 1000), rng.integers(1, 3, 1000)
    columns = {"due": due, "rate": rate, "took": 8 / rate * rng.uniform(0.2, 1.8, 1000) - 2}
    keys = {"outcome": "took", "better": "lower", "complaint": "took > due", "resources": RATE}
    fitted, points = world(columns, features=["due"], **keys), [[2, 1], [6, 1], [2, 2], [6, 2]]
    assert means(fitted, points) == pytest.approx([6, 6, 2, 2], abs=0.4)
    late = [(columns["took"] > due)[(due == d) & (rate == r)].mean() for d, r in points]
    assert fitted.complaint(np.array(points)) == pytest.approx(late, abs=0.03)


@pytest.mark.parametrize("values", [[0, 0], [5, 7]])
def test_an_outcome_that_tells_nothing_and_never_makes_a_complaint(world, values):
    columns = {"rate": np.arange(60) // 20 + 1, "took": values * 30}
    keys = {"outcome": "took", "better": "lower", "complaint": "took > 9", "resources": RATE}
    drawn = answers(world(columns, features=[], **keys), [2])
    assert drawn.means[0] == drawn.values.mean() == pytest.approx(np.mean(values))


@pytest.mark.parametrize("seed", range(3))
def test_measured_options_give_their_own_rows_and_the_bound_of_a_linear_program(world, seed):
    rng = np.random.default_rng(seed)
    prices, job, kind = (
        rng.uniform(0, 1, (6, 2)) * np.arange(6)[:, None],
        *rng.integers(6, size=(2, 90)),
    )
    runs = pd.DataFrame(
        {"job": job, "kind": kind, "cost": prices[kind, 0], "heat": prices[kind, 1]}
    )
    runs = runs.assign(score=rng.standard_t(2, 90) + kind, failed=1 * (rng.random(90) < 0.3))
    runs = runs[(runs.job != 2) | (runs.kind != 5)]
    keys = {"outcome": "score", "better": "higher", "complaint": "failed", "truth": "measured"}
    budget = [1.2, 1.5]
    resources = {
        n: {"price": n, "budget": b} for n, b in zip(("cost", "heat"), budget, strict=True)
    }
    measured = world(runs, features=["job"], options=["kind"], resources=resources, **keys)
    menu, cells = measured.options, runs.groupby(["job", "kind"])
    assert not menu.available(np.array([2.0, 0, 0]))[menu.names.index("5")]
    for (job, kind), rows in cells:
        drawn = answers(measured, [job, kind, menu.names.index(str(kind))])
        pairs = set(zip(drawn.values.round(9), drawn.chances > GRID, strict=True))
        assert pairs == set(zip(rows.score.round(9), rows.failed > 0, strict=True))
        assert drawn.means[0] == pytest.approx(rows.score.mean())

    table = cells.mean().reset_index()
    shares = table.job.map(runs.job.value_counts(normalize=True))
    spends, each = table[["cost", "heat"]].T * shares, pd.get_dummies(table.job).T
    best = linprog(-table.score * shares, spends, budget, each, np.ones(len(each)))
    env = gym.make("CORA-v0", scenario=measured, objective="outcome")
    assert lower_bound(env).rate == pytest.approx(-best.fun, abs=2e-3)


def test_the_bound_finds_no_gain_in_options_that_are_alike(world):
    rng = np.random.default_rng(0)
    age, kind = rng.random(800), rng.integers(8, size=800)
    columns = {"age": age, "kind": kind, "cost": kind, "left": 1 * (rng.random(800) < age)}
    fitted = world(columns, features=["age"], options=["kind"], complaint="left", resources=MONEY)
    bound = lower_bound(gym.make("CORA-v0", scenario=fitted))
    assert bound.rate == pytest.approx(bound.no_resource, abs=1e-6)


def test_a_thousand_named_options_are_told_apart(world):
    rng = np.random.default_rng(0)
    quality, kind = rng.normal(size=1000), np.arange(4000) % 1000
    columns = {"model": [f"m{each}" for each in kind], "cost": kind / 300}
    columns["score"] = quality[kind] + rng.normal(size=4000)
    keys = {"outcome": "score", "better": "higher", "complaint": "score < 0", "resources": MONEY}
    fitted = world(columns, features=[], options=["model"], **keys)
    errors = means(fitted, np.arange(1000)[:, None]) - quality
    assert errors.std() < 0.5  # A constant has 1, the rows' means 0.5, and Bayes' rule 0.45.


def test_intercepts_are_the_posterior_means_and_trees_hold_them():
    rng = np.random.default_rng(0)
    option, even = np.arange(6000) % 300, np.full(6000, 0.5)
    losses = 0.5 + rng.normal(0, 0.02, 300)[option] + (noise := rng.normal(0, 0.06, 6000))
    found = fit_intercepts(option, losses, even, 300)
    kept = 0.02**2 / (0.02**2 + 0.06**2 / 20)
    assert expit(found) - 0.5 == pytest.approx(kept * np.bincount(option, losses - 0.5) / 20, 0.1)
    assert not fit_intercepts(option, 0.5 + noise, even, 300).any()
    forest = Forest(with_intercepts(Trees.empty(1.0, 0), found, 1), 2)
    assert logit(forest(np.column_stack([even, option])[:300])) == pytest.approx(1 + found)
