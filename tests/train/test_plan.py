from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cora_gym import Scenario
from cora_train import plan
from cora_train._plan_report import answer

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


def test_the_smallest_budgets_have_closed_forms():
    needs = plan(target=0.46, **QUICK).needs.set_index("agent")
    assert needs.budget["uniform"] == pytest.approx(0.6, rel=0.04)
    assert needs.budget_low["uniform"] < needs.budget["uniform"] <= needs.budget_high["uniform"]
    assert needs.budget["(bound)"] == pytest.approx(0.18, rel=0.03)
    assert needs.budget["(bound)"] < needs.budget["ooqra"]
    assert (needs.complaint_rate <= 0.46).all()


def test_a_target_under_the_floor_is_reported_with_the_floor(tmp_path):
    result = plan(target=0.05, out=tmp_path, **QUICK)
    assert result.needs.budget.isna().all()
    assert result.floor == pytest.approx(0.1)
    page = (tmp_path / "report.html").read_text()
    assert "No budget reaches a complaint rate of 0.05" in page
    assert "The floor is 0.100" in page


def test_a_target_that_is_already_met_costs_nothing():
    assert plan(target=1.0, **QUICK).needs.budget.tolist() == [0, 0, 0]


def test_the_command_draws_from_nothing_to_everyones_cap(cora, tmp_path):
    flags = ["--env", "CORA-YouTube-v0", "--horizon", 100, "--trials", 2, "--workers", 1]
    done = cora("plan", *flags, "--agents", "ooqra", "--out", "out")
    assert "The floor is 0.617" in done.stdout
    table = pd.read_csv(tmp_path / "out/plan.csv")
    assert (table.budget.min(), table.budget.max()) == (0, pytest.approx(10, rel=0.01))
    assert (np.diff(table.bound[table.agent == "uniform"]) < 1e-4).all()
    assert (tmp_path / "out/plan.png").read_bytes().startswith(b"\x89PNG")
    assert "from 0 to 1" in cora("plan", "--target", 20).stderr


def test_a_loose_cap_changes_neither_the_answer_nor_what_is_drawn():
    result = plan(replace(WORLD, caps=[1e5]), target=0.46, agents="none", workers=1)
    assert result.table.budget.max() == pytest.approx(16 * 0.2)
    needs = result.needs.set_index("agent").budget
    assert (needs["uniform"], needs["(bound)"]) == pytest.approx((0.6, 0.18), rel=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_lucky_trials_never_beat_the_bound(seed):
    lucky = {"horizon": 20, "trials": 2, "seed": seed, **QUICK, "agents": "oracle"}
    needs = plan(target=0.46, **lucky).needs.set_index("agent").budget
    assert needs.min() == needs["(bound)"]


def test_several_resources_keep_their_proportions_even_at_zero():
    world = replace(WORLD, coefficients=np.eye(2), caps=1.5, budget=[0, 0.2], resource_names="ab")
    result = plan(world, target=0.46, agents="none", budget=[[0, 0.2]], trials=4, workers=1)
    assert answer(result)[0].startswith("The smallest budget (a:b) that")
    assert answer(result)[1].startswith(("an equal share: 0:0.5", "an equal share: 0:0.6"))
