"""Plans, benchmarks and folders where users stay."""

import gymnasium as gym
import numpy as np
import pytest

import cora_train
from cora_agents.planning import place
from cora_gym import Scenario
from cora_train.compare.world_spec import world
from cora_train.planning.report import answer, by_budget

QUICK = {"trials": 2, "workers": 1}


def appetites(**keywords):
    """A newcomer needs one unit, and from then on three."""
    settings = {
        "users": lambda rng, n: np.ones((n, 1)),
        "complaint": lambda x: 1.0 * (x[:, 0] > 0.5),
        "coefficients": [[-1.0]],
        "caps": lambda features, z: features.copy(),
        "budget": 1.0,
        "horizon": 20,
        "history": 0,
        "levels": [[1, 3]],
        "transition": lambda after, complained, noise: (0 * after + 3, noise[:, 0] >= 0),
    }
    return Scenario(**settings | keywords)


def test_a_plans_best_score_is_that_of_the_caps_that_users_grow_into(monkeypatch):
    monkeypatch.setattr(place, "_POINTS", 2**10)
    plan = cora_train.plan(appetites(states=[[1, 3]]), agents="none", budget=[1], **QUICK)
    assert plan.best_possible == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("target", [None, 0.5])
def test_a_plan_with_no_bound_says_so(target):
    plan = cora_train.plan(appetites(), target=target, agents="none", budget=[1], **QUICK)
    text = "\n".join(answer(plan))
    assert "This world has no bound" in text and "nan" not in text and "the bound:" not in text
    assert by_budget(plan)["(bound)"].tolist() == ["none"]
    if target:  # On a budget of 2, an equal share is 1 and 3 in turns.
        assert plan.needs.budget[0] == pytest.approx(2, abs=0.1) and np.isnan(plan.needs.budget[1])


def test_a_benchmark_says_that_a_world_has_no_bound():
    with pytest.warns(UserWarning, match="this world has no bound"):
        result = cora_train.bench("uniform", worlds=[], scenarios={"own": appetites()}, **QUICK)
    assert result.table.gap_closed.isna().all()


@pytest.mark.parametrize("env_id", ["CORA-Video-v0", "CORA-Tasks-v0", "CORA-Churn-v0"])
def test_playing_does_not_change_what_a_folder_records(env_id):
    spec = world(env_id, history=5)
    before = spec.describe()
    gym.make("CORA-v0", scenario=spec.scenario).reset(seed=0)
    assert spec.describe() == before


def test_edited_traces_are_another_world(tmp_path):
    trace, out = tmp_path / "trace", tmp_path / "out"
    settings = {"traces": trace, "horizon": 5, "history": 0, "out": out} | QUICK
    trace.write_text("0 1\n1 1\n2 5\n3 2\n", "utf-8")
    cora_train.evaluate("none", "CORA-Video-v0", **settings)
    trace.write_text("0 1\n1 1\n2 2\n3 5\n", "utf-8")
    with pytest.raises(ValueError, match="other settings"):
        cora_train.evaluate("none", "CORA-Video-v0", **settings)
