from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cora_agents import lower_bound
from cora_gym import Scenario
from cora_train import plan
from cora_train.planning.report import answer

# Needs are U[0, 1], and a tenth complain whatever they get. An equal share b leaves
# 0.1 + 0.9 (1 - b); the best use of b leaves 0.1 + 0.9 (1 - sqrt(2b)).
WORLD = Scenario(
    lambda rng, n: -rng.random((n, 2)),
    lambda x: 0.1 + 0.9 * (x[..., 1] < 0),
    [[0], [1]],
    [1.5],
    [0.2],
    1000,
)
QUICK = {"scenario": WORLD, "agents": ["ooqra"], "budget": [0.1, 0.4], "workers": 1}


@pytest.mark.slow
def test_the_smallest_budgets_have_closed_forms():
    needs = plan(target=0.46, **QUICK).needs.set_index("agent")
    assert needs.budget["uniform"] == pytest.approx(0.6, rel=0.04)
    assert needs.budget_low["uniform"] < needs.budget["uniform"] <= needs.budget_high["uniform"]
    assert needs.budget["(bound)"] == pytest.approx(0.18, rel=0.03)
    assert needs.budget["(bound)"] < needs.budget["ooqra"]
    assert (needs.complaint_rate <= 0.46).all()


@pytest.mark.slow
def test_a_target_out_of_reach_is_reported_with_the_best_possible_rate(tmp_path):
    result = plan(target=0.05, out=tmp_path, **QUICK)
    assert result.needs.budget.isna().all()
    assert result.best_possible == pytest.approx(0.1)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "No budget reaches a complaint rate of 0.05" in page
    assert "The lowest possible complaint rate is 0.100" in page


def test_the_deprecated_names_of_the_best_scores_still_work(tmp_path):
    result = plan(target=1.0, out=tmp_path, **QUICK)
    with pytest.warns(FutureWarning, match="use best_possible"):
        assert result.floor == result.best_possible == pytest.approx(0.1)
    for needs in result.needs, pd.read_csv(tmp_path / "target.csv"):
        assert needs["floor"].tolist() == needs["best_score"].tolist()
        assert needs["best_score"].iloc[-1] == pytest.approx(0.1)


def test_a_target_that_is_already_met_costs_nothing():
    assert plan(target=1.0, **QUICK).needs.budget.tolist() == [0, 0, 0]


@pytest.mark.slow
def test_the_command_draws_from_nothing_to_everyones_cap(cora, tmp_path):
    flags = ["--env", "CORA-YouTube-v0", "--horizon", 100, "--trials", 2, "--workers", 1]
    done = cora("plan", *flags, "--agents", "ooqra", "--out", "out")
    assert "The lowest possible complaint rate is 0.617" in done.stdout
    table = pd.read_csv(tmp_path / "out/plan.csv")
    assert (table.budget.min(), table.budget.max()) == (0, pytest.approx(10, rel=0.01))
    assert (np.diff(table.bound[table.agent == "uniform"]) < 1e-4).all()
    assert (tmp_path / "out/plan.png").read_bytes().startswith(b"\x89PNG")
    assert "from 0 to 1" in cora("plan", "--target", 20).stderr


@pytest.mark.slow
def test_a_loose_cap_changes_neither_the_answer_nor_what_is_drawn():
    result = plan(replace(WORLD, caps=[1e5]), target=0.46, agents="none", workers=1)
    assert result.table.budget.max() == pytest.approx(16 * 0.2)
    needs = result.needs.set_index("agent").budget
    assert (needs["uniform"], needs["(bound)"]) == pytest.approx((0.6, 0.18), rel=0.04)


class CheapestFirst:
    """The best policy for WORLD, if it spends the budget once."""

    batched = True

    def __init__(self, env, budgets=1):
        self.env = env.unwrapped
        self.limit = np.sqrt(2 * budgets * self.env.problem.budget)

    def reset(self, info): ...

    def observe(self, info): ...

    def act(self, obs):
        need = 1e-4 - self.env.decode(obs).features[..., 1:]
        return self.env.encode(np.where(need < self.limit, need, 0))


class Overspender(CheapestFirst):
    def __init__(self, env):
        super().__init__(env, budgets=2)


def against_the_bound(agent, target=0.46):
    """The plan, and whether the agent's whole interval is under the bound: in rate, in budget."""
    keywords = QUICK | {"agents": {"mine": agent}, "budget": [0.2], "horizon": 300}
    result = plan(target=target, enforce_budget=False, **keywords)
    row, needs = result.table.set_index("agent").loc["mine"], result.needs.set_index("agent")
    # The margins are the bound's sampling error and the precision of the search.
    in_rate = row.ci_high < row.bound - 0.002
    in_budget = needs.budget_high["mine"] < 0.98 * needs.budget["(bound)"]
    return result, (in_rate, in_budget)


def raise_the_bound(monkeypatch, by):
    def wrong(env):
        right = lower_bound(env)
        return SimpleNamespace(rate=right.rate + by, no_resource=1.0, prices=right.prices)

    monkeypatch.setattr("cora_train.compare.trials.lower_bound", wrong)


@pytest.mark.slow
def test_the_best_policy_meets_the_bound_and_never_beats_it():
    result, beaten = against_the_bound(CheapestFirst)
    assert beaten == (False, False)
    assert result.needs.set_index("agent").budget["mine"] == pytest.approx(0.18, rel=0.1)


@pytest.mark.slow
def test_an_agent_that_overspends_is_seen_to_beat_the_bound():
    result, beaten = against_the_bound(Overspender)
    assert beaten == (True, True)
    assert result.needs.set_index("agent").budget["mine"] == pytest.approx(0.09, rel=0.1)
    assert "Do not plan on less than the bound: mine got under it" in " ".join(answer(result))


@pytest.mark.slow
def test_a_bound_that_is_too_high_is_seen_to_be_beaten(monkeypatch):
    raise_the_bound(monkeypatch, 0.08)
    assert against_the_bound(CheapestFirst)[1] == (True, True)
    result, _ = against_the_bound(CheapestFirst, target=0.15)
    assert answer(result)[-1].startswith("Yet mine measured 0.100")


@pytest.mark.slow
def test_several_resources_keep_their_proportions_even_at_zero():
    world = replace(WORLD, coefficients=np.eye(2), caps=1.5, budget=[0, 0.2], resource_names="ab")
    result = plan(world, target=0.46, agents="none", budget=[[0, 0.2]], trials=4, workers=1)
    assert answer(result)[0].startswith("The smallest budget (a:b) that")
    assert answer(result)[1].startswith(("an equal share: 0:0.5", "an equal share: 0:0.6"))
