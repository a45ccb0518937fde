"""A user's own training algorithm in the benchmark."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import ttest_1samp

import cora_train
from cora_agents.planning import bound
from cora_gym import Scenario
from cora_train import Pretrained

# Everyone is content from an amount of 1, which the budget pays for.
WORLD = Scenario(
    users=lambda rng, n: np.column_stack([np.zeros(n), rng.random(n)]),
    complaint=lambda features: np.clip(1 - features[:, 0], 0, 1),
    coefficients=[[1.0], [0.0]],
    caps=[1.0],
    budget=1.0,
    horizon=20,
    history=7,
)


@pytest.fixture(autouse=True)
def _small_bounds(monkeypatch):
    monkeypatch.setattr(bound, "_USERS_ONE_RESOURCE", (500, 2000))


def bench(train, envs=None, **options):
    sizes = {"worlds": [], "scenarios": {"w": WORLD}, "trials": 3, "workers": 1}
    return cora_train.bench({"mine": Pretrained(train, envs)}, **sizes | options)


def lucky(env, seed):
    """With seed s, its policy closes s quarters of the gap."""
    if "TRAINING_LOG" in os.environ:
        Path(os.environ["TRAINING_LOG"], f"{seed}-{os.urandom(4).hex()}").touch()
    env.reset(seed=seed)
    for _ in range(10):
        env.step(env.action_space.sample())
    return lambda obs: [seed / 2 - 1]


@pytest.mark.parametrize("envs", [None, 4])
def test_the_interval_covers_the_runs_and_the_steps_are_counted(envs):
    result = bench(lucky, envs, train_seeds=4)
    row, gaps = result.table.iloc[0], np.arange(4) / 4
    assert (row["track"], row["runs"], row["samples"]) == ("pretrained", 4, 17 * (envs or 1))
    expected = pytest.approx([gaps.mean(), *ttest_1samp(gaps, 0).confidence_interval()], abs=1e-4)
    assert row[["gap_closed", "gap_low", "gap_high"]].tolist() == expected
    assert result.summary.loc[0, ["mean", "mean_low", "mean_high"]].tolist() == expected
    assert result.curves.loc[0, ["gap_closed", "gap_low", "gap_high"]].tolist() == expected


def test_only_new_seeds_are_trained_in_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("cora_train.benchmark.report.write_benchmark", lambda *_: None)
    monkeypatch.setenv("TRAINING_LOG", str(tmp_path))
    first = bench(lucky, train_seeds=2, out=tmp_path / "out").trials
    later = bench(lucky, train_seeds=3, out=tmp_path / "out").trials
    assert sorted(path.name[0] for path in tmp_path.glob("*-*")) == ["0", "1", "2"]
    assert later["gap_closed"][:6].tolist() == first["gap_closed"].tolist()


def test_training_meets_neither_the_users_of_the_trials_nor_the_truth():
    seen = set()

    def train(env, seed):
        for given in (None, 0, 1, 2):
            obs, _ = env.unwrapped.reset(seed=given)
            seen.add(float(obs[1]))
            assert "complaint_probability" not in env.step([0.0])[4]
        return lambda obs: [0.0]

    assert bench(train).table["status"][0] == "scored"
    env = gym.make("CORA-v0", scenario=WORLD)
    of_trials = {float(env.reset(seed=seed)[0][1]) for seed in range(3)}
    assert len(seen) == 4
    assert not seen & of_trials


def test_training_that_reads_the_truth_is_on_that_track():
    def train(env, seed):
        content = env.unwrapped.scenario.complaint(np.ones((1, 2)))[0] == 0
        return lambda obs: [float(content)]

    with pytest.warns(UserWarning, match="mine reads the truth"):
        row = bench(train).table.iloc[0]
    assert row["track"] == "truth"
    assert np.isnan(row["samples"])


def test_a_failed_run_is_not_left_out_of_a_mean():
    with pytest.warns(UserWarning, match="must return the policy"):
        result = bench(lambda env, seed: lucky(env, seed) if seed else None, train_seeds=2)
    assert result.table["status"].tolist() == ["failed"]


@pytest.mark.slow
def test_the_command_takes_it_by_name_with_a_model_of_stable_baselines3(cora):
    pytest.importorskip("stable_baselines3")
    Path("mine.py").write_text(
        "import cora_train\nfrom stable_baselines3 import A2C\n"
        "def train(env, seed): return A2C('MlpPolicy', env, seed=seed).learn(50)\n"
        "a2c = cora_train.Pretrained(train)\n"
    )
    flags = "--suite", 2, "--worlds", "video-cold", "--train-seeds", 2, "--trials", 2
    done = cora("bench", "--agents", "mine:a2c", *flags, "--workers", 1, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "pretrained, 2 runs" in done.stdout
    assert " 400 " in done.stdout  # 50 steps of 8 viewers.
