"""A run's policy as an agent."""

import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

import cora_agents
from cora_agents.trained.policy import freeze
from cora_train import evaluate
from cora_train.compare.world_spec import world
from cora_train.rl.job import read_curve
from cora_train.rl.learning import models
from cora_train.rl.learning.task import Task
from cora_train.rl.recipe import ALGORITHMS, resolve

pytestmark = pytest.mark.slow


def first_allocations(policy, name="CORA-v0", **keywords):
    env = gym.make_vec(name, 50, **keywords)
    obs, _ = env.reset(seed=0)
    return env.step(cora_agents.make(policy, env).act(obs))[4]["allocation"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_stored_network_is_the_models_own(algorithm):
    recipe = resolve(algorithm, {"envs": 64, "layers": [8, 5, 7]})
    task = Task(world("CORA-Edge-v0"), recipe)
    model = models.build(algorithm, recipe, task, 0)
    task.seed(0)
    rows = task.reset()
    with torch.no_grad():
        wanted = models.actor(model)(torch.as_tensor(rows)).numpy()
    outputs = models.export(model, task).predict(rows)
    np.testing.assert_allclose(outputs, wanted, atol=1e-5)
    chosen = model.predict(rows, deterministic=True)[0]
    np.testing.assert_allclose(outputs[:, :3], chosen[:, :3], atol=1e-5)


def test_the_best_policy_is_the_one_with_the_fewest_observed_complaints(trained):
    best = min(read_curve(trained), key=lambda row: row["observed_rate"])
    assert cora_agents.make(trained, gym.make("CORA-v0")).samples == best["samples"]


def test_the_policy_file_alone_carries_its_normalisation(trained, tmp_path):
    shutil.copy(trained / "best.npz", tmp_path / "moved.npz")
    travelled = pickle.loads(pickle.dumps(freeze(tmp_path / "moved.npz")))
    assert np.array_equal(first_allocations(travelled), first_allocations(trained))


def test_a_moved_run_acts_without_torch(trained, tmp_path):
    shutil.copytree(trained, tmp_path / "moved")
    code = (
        "import sys, gymnasium, cora_agents; env = gymnasium.make('CORA-v0');"
        "cora_agents.make('moved', env).act(env.reset()[0]); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_results_do_not_depend_on_the_batches(trained):
    a, b = (evaluate([trained], horizon=60, trials=5, batch_size=n, workers=1) for n in (2, 5))
    assert a.trials.equals(b.trials)


def test_observations_mean_the_same_at_another_budget_horizon_or_theta(trained):
    usual = first_allocations(trained)
    assert usual.any()
    other = first_allocations(trained, budget=4, horizon=77, theta=5)
    np.testing.assert_allclose(other, usual, atol=1e-2)


def test_it_spends_less_once_it_is_ahead_of_its_budget(trained):
    row = evaluate([trained], budget=8, horizon=3000, trials=4, enforce_budget=False, workers=1)
    assert row.table.spend[0] == pytest.approx(8, rel=0.05)


def test_other_spaces_are_refused(trained):
    with pytest.raises(ValueError, match=r"trained for 1 user.* the scenario has 4 user"):
        cora_agents.make(trained, gym.make("CORA-Edge-v0"))


def test_damaged_newer_and_missing_policies_are_named(trained, tmp_path):
    with pytest.raises(ValueError, match="not the folder of a training run"):
        freeze(tmp_path)
    stored, path = dict(np.load(trained / "best.npz")), tmp_path / "best.npz"
    np.savez(path, **stored | {"format": 3})
    with pytest.raises(ValueError, match="format 3; upgrade"):
        freeze(tmp_path)
    np.savez(path, **stored | {"layer1": stored["layer1"][:5]})
    with pytest.raises(ValueError, match="damaged"):
        freeze(tmp_path)
    path.write_bytes((trained / "best.npz").read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        freeze(tmp_path)


def test_a_policy_warns_of_users_unlike_those_it_was_trained_on(trained):
    with pytest.warns(UserWarning, match="very different features"):
        cora_agents.make(trained, gym.make("CORA-YouTube-v0"))
