"""The best fixed mix, the optimism of a measured bound, and a policy's value in a trial."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import cora_train
from cora_train.evidence.allocation import allocate
from cora_train.evidence.optimism import optimism
from cora_train.evidence.policy_value import PolicyValues

SETS = {"extra": {"sets": "rate", "budget": 0.3}}
BUDGET = np.array([0.3])


def table(a, rate, chances):
    stalls = np.random.default_rng(100).random(len(a)) < chances
    return pd.DataFrame({"a": a, "rate": rate, "stalls": 1 * stalls})


@pytest.mark.parametrize("seed", range(6))
def test_the_allocation_is_that_of_the_whole_linear_program(seed):
    rng, users, choices = np.random.default_rng(seed), 12, 5
    losses, weights = rng.random((users, choices)).round(1), rng.dirichlet(np.ones(users))
    prices = rng.random((choices, 1 + seed % 3)) * 10.0 ** (2 * seed - 5)
    prices[0] /= 20
    barred = (rng.random(losses.shape) < 0.3) & (np.arange(choices) > 0)
    budget, offered = prices.mean(axis=0) / 2, np.where(barred, np.inf, losses)
    whole = linprog(
        (weights[:, None] * losses).ravel(),
        np.kron(weights, (prices / budget).T),
        np.ones(len(budget)),
        np.kron(np.eye(users), np.ones(choices)),
        np.ones(users),
        [(0, 0 if each else 1) for each in barred.ravel()],
    )
    chances = allocate(offered, weights, prices, budget)
    assert weights @ (chances * losses).sum(axis=1) == pytest.approx(whole.fun, abs=1e-5)
    assert (weights @ chances @ prices <= budget * (1 + 1e-6)).all() and not chances[barred].any()
    assert allocate(offered, weights, prices, prices.min(axis=0) / 2) is None


def test_a_fit_gives_the_best_mix_of_levels():
    """The middle level is worse than half of each end."""
    rate = np.tile([0, 1, 2], 100)
    frame = table(np.arange(300) // 150, rate, np.array([1, 1, 0])[rate])
    resources = {"extra": {"sets": "rate", "budget": 1.5}}
    keys = {"features": ["a"], "complaint": "stalls", "truth": "measured"}
    said = str(cora_train.fit(frame, resources=resources, **keys))
    assert "25% at 0 + 75% at 2 within the budget" in said and "rate of 0.250" in said
    assert "1.000 at 1 (the highest level within the budget of 1.5)" in said


@pytest.mark.parametrize(
    ("rows", "helped", "best", "within"),
    [(1, 0, 0.37, 0.03), (4, 0, 0.37, 0.02), (25, 0.3, 0.28, 0.02)],
)
def test_the_true_best_lies_between_the_bound_and_the_held_out_score(
    evidence_of, rows, helped, best, within
):
    """The resource takes 0.1 off a rate of 0.4; or all of it, for the users whom it `helped`."""
    users = 3000 // rows
    a, rate = np.repeat(np.arange(users), 2 * rows), np.tile([0, 1], users * rows)
    frame = table(a, rate, 0.4 - rate * (0.4 * (a < helped * users) if helped else 0.1))
    evidence = evidence_of(frame, resources=SETS, truth="measured")
    found = optimism(evidence, BUDGET)
    assert found.held_out == pytest.approx(best, abs=within)
    assert found.bound == pytest.approx(best, abs=within) if helped else found.bound < best - 0.1
    assert (
        found.estimated == (rows > 1) != ("cannot be estimated" in found.text(evidence.objective))
    )


@pytest.mark.parametrize("source", ["file", "fit", "command"])
def test_a_comparison_says_how_much_of_a_measured_bound_is_luck(
    scenario_file, cora, tmp_path, source
):
    """All users are alike, so the true best is 0.4 less 0.1 for each unit of budget."""
    a, rate = np.repeat(np.arange(300), 8), np.tile([0, 1], 1200)
    log = table(a, rate, 0.4 - 0.1 * rate).to_csv()
    path = scenario_file(log, features=["a"], resources=SETS, truth="measured", horizon=20)
    keys = {"trials": 2, "workers": 1, "out": tmp_path / "out"}
    if source == "command":
        flags = [f"--{key}={value}" for key, value in keys.items()]
        said = cora("compare", "--scenario", path, "--agents=none", "--budget=0.3,1", *flags).stdout
    else:
        world = path if source == "file" else cora_train.fit(path).scenario
        said = str(cora_train.evaluate("none", world, budget=[0.3, 1], **keys))
    scores = pd.read_csv(keys["out"] / "results.csv")
    assert scores.bound_held_out.tolist() == pytest.approx([0.37, 0.3], abs=0.03)
    assert (scores.bound < scores.bound_held_out - 0.05).all()
    for text in said, (keys["out"] / "report.html").read_text("utf-8"):
        assert text.count("picks cells in hindsight") == 2 and "At a budget of 0.3: " in text
        assert f"gives {scores.bound_held_out[0]:.3f}" in text


@pytest.mark.parametrize(("helped", "gain"), [(0.3, 0.126), (1, 0)])
def test_a_policys_value_in_a_trial(evidence_of, helped, gain):
    """The resource cuts the rate from 0.7 to 0.1 for some users; a quarter got it."""
    a, draw = np.random.default_rng(1).random((2, 3000))
    rate = 1 * (draw < 0.25)
    evidence = evidence_of(table(a, rate, 0.7 - 0.6 * rate * (a < helped)), resources=SETS)
    found = PolicyValues(evidence).best(BUDGET)
    assert 0.47 < found.low < 0.52 < found.high < 0.57
    assert gain - 0.04 < found.gain_low < gain < found.gain_high < gain + 0.04


def test_a_log_that_was_not_randomised_gives_no_value(evidence_of):
    a, draw = np.random.default_rng(0).random((2, 1000))
    frame = table(a, 1 * (draw < 0.2 + 0.4 * (abs(a - 0.5) < 0.25)), a)
    values = PolicyValues(evidence_of(frame, resources=SETS))
    assert values.best(BUDGET) is None and "not simply randomised" in values.obstacle
    assert "top-ups" in PolicyValues(evidence_of(frame)).obstacle
