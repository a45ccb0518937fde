"""Fitting and planning where the resource sets a level."""

import numpy as np
import pandas as pd
import pytest

import cora_train

# Complaints in 20 calls, for light and heavy work at each size of memory.
CELLS = {"light": {128: 10, 512: 2, 2048: 0}, "heavy": {128: 20, 512: 18, 2048: 2}}
ROWS = [
    (work, memory, call < count)
    for work, counts in CELLS.items()
    for memory, count in counts.items()
    for call in range(20)
]


def fit(**keys):
    return cora_train.fit(
        pd.DataFrame(ROWS, columns=["work", "memory", "timeout"]),
        features=["work"],
        complaint="timeout",
        resources={"memory": {"sets": "memory", "levels": [128, 512, 2048], "budget": 512}},
        **keys,
    )


def test_a_measured_fit_reports_the_cells_and_stores_no_model(tmp_path):
    result = fit(truth="measured", out=tmp_path)
    assert result.response.amount.tolist() == [128, 512, 2048]
    assert result.response.complaint_rate.tolist() == pytest.approx([0.75, 0.5, 0.05])
    assert "6, for 2 users at 3 levels" in str(result) and np.isnan(result.log_loss)
    assert not list(tmp_path.glob("*.npz"))
    assert cora_train.fit(result.path).response.equals(result.response)


def test_where_any_level_can_be_set_the_budget_is_a_flat_level():
    frame = pd.DataFrame(ROWS, columns=["work", "memory", "timeout"])
    resources = {"memory": {"sets": "memory", "budget": 1000}}
    result = cora_train.fit(frame, features=["work"], complaint="timeout", resources=resources)
    assert "all at 1,000 within the budget" in str(result)


def test_nobody_is_told_to_give_a_part_of_a_yes():
    rng = np.random.default_rng(0)
    sms, age = rng.choice(["yes", "no"], 600), rng.integers(3, size=600)
    left = rng.random(600) < np.where(sms == "yes", 0.2, 0.7)
    frame = pd.DataFrame({"age": age, "sms": sms, "left": left})
    resources = {"sms": {"sets": "sms", "budget": 0.3}}
    result = cora_train.fit(frame, features=["age"], complaint="left", resources=resources)
    assert "70% at 0 + 30% at 1 within" in str(result) and "--levels sms=0,1" in str(result)
    keys = {"agents": "uniform", "budget": [0.3], "trials": 2, "horizon": 100, "workers": 1}
    rules = cora_train.plan(result.scenario, **keys).recommendation.rules
    assert set(rules.gets) == {0, 1}
    assert (rules.users * rules.share * rules.gets).sum() == pytest.approx(0.3)


@pytest.mark.slow
def test_a_plan_runs_through_total_levels():
    result = fit(truth="measured", horizon=300)
    plan = cora_train.plan(result.scenario, target=0.3, agents="uniform", trials=3, workers=1)
    table, flat = plan.table, result.response.set_index("amount").complaint_rate
    assert (table.budget.min(), table.budget.max()) == (128, 2048)
    assert (table.total == table.budget).all() and (table.flat_level <= table.budget).all()
    assert plan.flat[:2] == (2048, pytest.approx(flat[2048]))
    # An equal share mixes the two levels beside its budget.
    mixed = 512 + 1536 * (flat[512] - 0.3) / (flat[512] - flat[2048])
    assert plan.needs.budget[0] == pytest.approx(mixed, rel=0.08)
    row = table[table.budget == 128].iloc[0]
    luck, cells = row.trials_high - row.complaint_rate, 1.96 * np.sqrt(0.25 / 20) / 2
    assert row.ci_high - row.complaint_rate == pytest.approx(np.hypot(luck, cells), rel=0.2)
