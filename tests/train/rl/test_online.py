import random
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

import cora_agents
import cora_train
from cora_gym import Ratings, Scenario
from cora_gym.core.answers import Answers
from cora_train.rl.online.agent import OnlinePPO
from cora_train.rl.online.experience import Experience, Users
from cora_train.rl.online.model import Model
from cora_train.rl.online.networks import small_networks

# Topping up the nearest users to 4 costs d² / 20 for those within d, and so satisfies d / 10.
LINKS = Scenario(
    users=lambda rng, n: rng.uniform(0, 10, (n, 1)),
    complaint=lambda features: 1.0 * (features[:, 0] < 4),
    coefficients=[[1.0]],
    caps=[5.0],
    budget=[0.45],
    horizon=9,
    history=300,
)


def _ratings(features):
    """A complaint is as likely everywhere, but from 4 on the others give 3 in place of 2."""
    good = features[:, :1] >= 4
    return np.where(good, [0.2, 0.0, 0.8], [0.2, 0.8, 0.0])


RATED = replace(LINKS, complaint=Ratings(_ratings, scale=(1, 3), complaints=[1]))


def play(scenario, seed=0, effort=0.02, **keywords):
    env = gym.make("CORA-v0", scenario=scenario, **keywords)
    agent, steps = cora_agents.make(OnlinePPO, env, seed, effort=effort), []
    obs, info = env.reset(seed=0)
    agent.reset(info)
    for _ in range(scenario.horizon):
        obs, *_, info = env.step(agent.act(obs))
        agent.observe(info)
        steps.append(info)
    return agent, {key: np.array([step[key] for step in steps]) for key in steps[0]}


def model_of(scenario, **keywords):
    env = gym.make("CORA-v0", scenario=scenario, **keywords)
    problem, info = env.unwrapped.problem, env.reset(seed=0)[1]
    history = Answers.of_history(info, (), problem.shape[1], problem.outcome).given(0)
    experience = Experience(problem, history)
    return experience, Model(experience, np.random.default_rng(0))


def fit(model, steps=150):
    with small_networks():
        model.fit(steps)


def losses(model, start, amounts):
    """The ensemble's mean for one user of `LINKS`."""
    users = Users(np.full((4, 1), start), np.ones((4, 1, 1)), np.full((4, 1), 5.0))
    return model.losses(users, np.tile(np.array(amounts)[:, None], (4, 1, 1))).mean(axis=0)


@pytest.mark.slow
def test_a_short_run_closes_half_of_the_gap_and_paces_the_budget_itself():
    crowd = replace(LINKS, users_per_slot=50, budget=22.5, slot_cap=250, horizon=24)
    steps = play(crowd, effort=0.5, enforce_budget=False)[1]
    assert 0.08 < steps["complaint_probability"].mean() < 0.25  # 0.1 at best, and 0.4 unaided.
    assert steps["allocation"].mean() == pytest.approx(0.45, rel=0.1)


@pytest.mark.parametrize(
    "scenario, keywords",
    [
        (replace(LINKS, history=0), {}),
        (replace(LINKS, history=0, feedback_rate=0), {}),
        (replace(LINKS, feedback_delay=3, feedback_rate=0.5), {}),
        (replace(LINKS, levels=[1.0, 2.5]), {}),
        (replace(LINKS, budget=0), {}),
        (
            replace(
                LINKS, coefficients=[[1.0, 0.0]], caps=[5, 0], budget=[0.4, 1], resource_names=()
            ),
            {},
        ),
        (replace(LINKS, users_per_slot=3, arrivals=lambda rng, n: rng.integers(4, size=n)), {}),
        (replace(LINKS, coefficients=None, effect=lambda x, r: x + np.sqrt(r)), {}),
        (RATED, {"objective": "rating"}),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_kind_of_world_is_played_and_only_real_answers_count(scenario, keywords):
    agent, steps = play(scenario, **keywords)
    assert agent.samples == scenario.history + steps["answered"].sum()
    assert np.isfinite(steps["allocation"]).all()


def test_the_seed_alone_decides_and_nothing_outside_changes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = torch.get_rng_state(), random.getstate(), torch.get_num_threads()
    first, again, other = (play(replace(LINKS, history=0, budget=3), s)[1] for s in (1, 1, 2))
    assert np.array_equal(first["allocation"], again["allocation"])
    assert not np.array_equal(first["allocation"], other["allocation"])
    assert torch.equal(before[0], torch.get_rng_state())
    assert before[1:] == (random.getstate(), torch.get_num_threads())
    assert np.float64(1e-308) / 10 > 0  # Denormal numbers are back.
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("objective, truth", [("rating", [0.6, 0.2]), ("complaint", [0.2, 0.2])])
def test_the_model_predicts_the_loss_of_the_objective(objective, truth):
    model = model_of(replace(RATED, history=1000), objective=objective)[1]
    fit(model)
    assert losses(model, 2.0, [0.0, 5.0]) == pytest.approx(truth, abs=0.08)


def test_the_model_learns_an_effect_that_the_secant_misses():
    # From 2, an amount of 1.8 reaches 4.7; the secant says 3.6.
    experience, model = model_of(
        replace(LINKS, coefficients=None, effect=lambda x, r: x + 2 * np.sqrt(r))
    )
    features, amounts = np.random.default_rng(0).uniform(0, 5, (2, 300, 1))
    secant = np.full((300, 1, 1), 2 / np.sqrt(5))
    experience.moves.add(features, secant, amounts, features + 2 * np.sqrt(amounts))
    fit(model)
    users = Users(np.full((4, 1), 2.0), secant[:4], np.full((4, 1), 5.0))
    short, enough = model.losses(users, np.tile([[0.4], [1.8]], (4, 1, 1))).mean(axis=0)
    assert short > 0.9 and enough < 0.1


def test_the_model_notices_a_change_and_follows_it():
    experience, model = model_of(LINKS)
    fit(model)
    features = np.random.default_rng(1).uniform(0, 10, (100, 1))
    experience.add_answers(Answers.of_all(features, 1.0 * (features[:, 0] < 4)), 0.1)
    assert model.surprise() < 2
    fit(model, 20)
    experience.add_answers(Answers.of_all(features, 1.0 * (features[:, 0] < 7)), 0.5)
    assert model.surprise() > 6
    model.discount()
    fit(model)
    assert losses(model, 5.5, [0.0, 3.0]) == pytest.approx([1, 0], abs=0.2)


def test_a_comparison_knows_it_by_name():
    result = cora_train.evaluate("ppo-online(effort=0.02)", LINKS, trials=2, workers=1)
    assert result.table["samples"].tolist() == [LINKS.history + LINKS.horizon]


@pytest.mark.parametrize("effort", [0, -1, float("nan"), float("inf"), "much", True])
def test_a_bad_effort_is_refused(effort):
    with pytest.raises(ValueError, match="effort must be a positive number"):
        OnlinePPO(gym.make("CORA-v0", scenario=LINKS), effort=effort)
