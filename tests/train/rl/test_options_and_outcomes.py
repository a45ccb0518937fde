"""Training, trained policies and `ppo-online` where users get options or answer real numbers."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import stats

import cora_agents
import cora_train
from cora_agents.trained.heads import head_of
from cora_agents.trained.policy import freeze
from cora_gym import Options, Outcomes, Scenario
from cora_gym.core.answers import Answers
from cora_train.compare.world_spec import world
from cora_train.rl.job import read_curve
from cora_train.rl.learning import models
from cora_train.rl.learning.task import Task
from cora_train.rl.online.agent import OnlinePPO
from cora_train.rl.online.experience import Experience, Users
from cora_train.rl.online.model import Model
from cora_train.rl.online.networks import small_networks
from cora_train.rl.recipe import ALGORITHMS, resolve

# Each of three kinds of user needs the option of its number, and kind 2 cannot get option 1.
# The budget pays for kinds 0 and 1, and so at best a third complain. Nobody needs option 3.
MENU = {"prices": [0.1, 0.4, 1.0, 0.7], "names": ["a", "b", "c", "d"]}
AVAILABLE = np.array([[1, 1, 1, 1], [1, 1, 1, 1], [1, 0, 1, 1]], bool)
KINDS = Scenario(
    users=lambda rng, n: 1.0 * rng.integers(3, size=(n, 1)),
    complaint=lambda x: 1.0 * (x[:, 0] != x[:, -1]),
    options=Options(**MENU, available=AVAILABLE, by=0),
    budget=0.2,
    horizon=500,
    history=200,
)
CROWD = replace(KINDS, users_per_slot=4, arrivals=lambda rng, n: rng.integers(5, size=n), budget=1)
THOUSAND = Scenario(
    users=lambda rng, n: rng.uniform(0, 1, (n, 1)),
    complaint=lambda x: 1.0 * (x[:, 0] > x[:, 1]),
    options=Options(np.linspace(0, 1, 1000)),
    budget=0.2,
    history=50,
)
# The mean delay is x / (1 + r) for a load x of 1 or 9. So 1 + r is best in proportion to the root
# of x: r is 0.5 or 3.5, and the mean is 4 / 3. The same r for all gives 5 / 3.
DELAYS = Scenario(
    users=lambda rng, n: np.column_stack([rng.choice([1.0, 9.0], n), np.ones(n)]),
    complaint=Outcomes(
        lambda x: stats.lognorm(1.0, scale=np.exp(-0.5) * x[:, 0] / x[:, 1]), "lower", limit=2.0
    ),
    coefficients=[[0.0], [1.0]],
    caps=[6.0],
    budget=2.0,
    horizon=500,
)


def _gamble(features):
    """Option 0 mostly takes 1 but 3 on average, and option 1 always takes 2."""
    return np.where(features[:, -1:] == 0, [1.0] * 49 + [101.0], 2.0)


GAMBLE = Scenario(
    users=lambda rng, n: rng.normal(size=(n, 1)),
    complaint=Outcomes(_gamble, "lower", limit=1.5),
    options=Options([1.0, 1.0]),
    budget=1.0,
    horizon=100,
    history=3000,
)


def play(policy, scenario, slots=100, **keywords):
    """Each slot's info, and under `asked` its action."""
    env = gym.make("CORA-v0", scenario=replace(scenario, horizon=slots), **keywords)
    agent, steps = policy(env) if callable(policy) else cora_agents.make(policy, env), []
    obs, info = env.reset(seed=0)
    agent.reset(info)
    for _ in range(slots):
        obs, *_, info = env.step(action := agent.act(obs))
        agent.observe(info)
        steps.append(info | {"asked": action})
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def online(effort):
    return lambda env: OnlinePPO(env, 0, effort=effort)


@pytest.mark.slow
def test_ppo_finds_the_best_option_for_each_kind_of_user(tmp_path):
    recipe = {"steps": 60_000, "envs": 64, "batch_size": 256, "checkpoints": 2}
    run = cora_train.train("ppo", KINDS, out=tmp_path, recipe=recipe, seed=1)
    row = cora_train.evaluate([run], KINDS, horizon=3000, trials=4, workers=1).table.iloc[0]
    assert row.complaint_rate == pytest.approx(1 / 3, abs=0.02)
    before, *_, after = (row["gap_closed"] for row in read_curve(run))
    assert before < 0.5 and after > 0.9  # With so few options, a seed can start out right.


@pytest.mark.slow
def test_ppo_finds_the_best_amounts_for_a_mean_delay(tmp_path):
    recipe = {"steps": 150_000, "envs": 128, "batch_size": 512, "checkpoints": 2}
    run = cora_train.train("ppo", DELAYS, out=tmp_path, recipe=recipe, objective="outcome")
    assert read_curve(run)[-1]["mean_outcome"] == pytest.approx(4 / 3, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("objective, best", [("outcome", 1), ("complaint", 0)])
def test_ppo_follows_the_mean_of_a_heavy_tail_if_asked_to(objective, best, small, tmp_path):
    run = small(tmp_path, "ppo", {"steps": 100_000}, env=GAMBLE, objective=objective)
    assert (play(run, GAMBLE)["option"] == best).mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_resumed_run_with_options_and_outcomes_ends_as_an_unbroken_one(
    algorithm, small, tmp_path, monkeypatch
):
    scenario = replace(CROWD, complaint=Outcomes(lambda x: abs(x[:, 0] - x[:, -1]), "lower", 0.5))
    keywords, explore = {"env": scenario, "objective": "outcome", "horizon": 10}, models.explore

    def interrupt(model, recipe, done):
        if done >= 0.5:
            raise KeyboardInterrupt
        explore(model, recipe, done)

    unbroken = small(tmp_path / "unbroken", algorithm, **keywords)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(models, "explore", interrupt)
        small(tmp_path / "broken", algorithm, **keywords)
    resumed = cora_train.train(out=tmp_path / "broken", resume=True)
    assert freeze(resumed / "last.npz").fingerprint == freeze(unbroken / "last.npz").fingerprint
    assert read_curve(resumed) == read_curve(unbroken)


class Matching(cora_agents.Agent):
    batched = True

    def decide(self, observation):
        return observation.features[..., 0].round()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_warm_start_learns_the_teachers_options(algorithm, small, tmp_path):
    rich = replace(CROWD, budget=4)
    run = small(tmp_path, algorithm, {"checkpoints": 1}, env=rich, warm_start=Matching)
    assert read_curve(run)[0]["complaint_rate"] == 0


@pytest.mark.parametrize("algorithm", ["ppo", "td3"])
@pytest.mark.parametrize("scenario", [CROWD, THOUSAND])
def test_the_stored_policy_chooses_as_the_model_does(algorithm, scenario):
    recipe = resolve(algorithm, {"envs": 64})
    task = Task(world(scenario), recipe)
    model = models.build(algorithm, recipe, task, 0)
    with torch.no_grad():  # Scores that differ by more than their rounding.
        for weights in models.actor(model).parameters():
            weights.normal_(0, 0.15)
    task.prices.start_at(0.2)
    task.seed(0)
    rows = task.reset()
    wanted = task.actions.for_env(model.predict(rows, deterministic=True)[0], task._offsets)
    outputs = models.export(model, task).predict(rows[:, : len(task.scaling.scale)].copy())
    assert task.head.action(outputs + task._offsets).tolist() == wanted.tolist()
    if algorithm == "td3":
        assert model.replay_buffer.actions.nbytes <= 40e6


def test_the_head_takes_the_best_available_score_after_costs():
    rng = np.random.default_rng(0)
    costs, scores, prices = rng.random((4, 2)), rng.random((200, 4)), rng.random((200, 2))
    costs[0], costs[3] = 0, 2  # The last is more than a slot can take.
    options = Options(costs, available=AVAILABLE, by=0)
    scenario = replace(KINDS, options=options, budget=[1, 1], slot_cap=1.5, resource_names=())
    problem = gym.make("CORA-v0", scenario=scenario).unwrapped.problem
    head, kinds = head_of(problem), rng.integers(3, size=200)
    features = np.outer(kinds, np.eye(problem.shape[1])[0])
    scores[:, 3] += 10
    wanted = [
        max(np.flatnonzero(AVAILABLE[kind, :3]), key=lambda c: own[c] - price @ costs[c])
        for kind, own, price in zip(kinds, scores, prices, strict=True)
    ]
    assert head.action(scores + head.offsets(features, prices)).tolist() == wanted


def test_ppo_never_tries_an_option_that_a_user_cannot_get():
    recipe = resolve("ppo", {"envs": 2048, "twins": 1})
    task = Task(world(KINDS), recipe)
    model = models.build("ppo", recipe, task, 0)
    task.seed(0)
    rows = task.reset()
    kinds = np.rint(rows[:, 0] * task.scaling.scale[0] + task.scaling.center[0]).astype(int)
    tried = np.zeros_like(AVAILABLE)
    tried[kinds, model.predict(rows)[0]] = True
    assert np.array_equal(tried, AVAILABLE)


@pytest.mark.parametrize("scenario", [KINDS, CROWD, THOUSAND, replace(KINDS, history=0)])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_ppo_online_asks_only_for_options_that_users_can_get(scenario):
    steps = play(online(0.02), scenario, slots=20, enforce_budget=False)
    here = steps["option"] >= 0
    assert np.array_equal(steps["asked"].reshape(here.shape)[here], steps["option"][here])


@pytest.mark.slow
def test_ppo_online_finds_the_best_options():
    crowd = replace(KINDS, users_per_slot=50, budget=10)
    steps = play(online(0.5), crowd, slots=24, enforce_budget=False)
    assert steps["complaint"].mean() == pytest.approx(1 / 3, abs=0.06)
    assert steps["allocation"].mean() == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("better, sign", [("lower", 1), ("higher", -1)])
def test_the_online_model_estimates_the_mean_of_a_heavy_tail(better, sign):
    truth = Outcomes(lambda x: sign * _gamble(x), better, limit=0.0)
    env = gym.make("CORA-v0", scenario=replace(GAMBLE, complaint=truth), objective="outcome")
    problem, info = env.unwrapped.problem, env.reset(seed=0)[1]
    history = Answers.of_history(info, (), problem.shape[1], problem.outcome).given(0)
    model = Model(Experience(problem, history), np.random.default_rng(0))
    with small_networks():
        model.fit(200)
    features = np.outer(np.linspace(-1.5, 1.5, 40), np.eye(problem.shape[1])[0])
    users = Users(features, np.zeros((*features.shape, 1)), np.ones((40, 1)))
    losses = model.losses(users, np.tile(problem.menu.listed, (40, 1, 1)))
    seen = [history.outcomes[history.features[:, -1] == option].mean() for option in (0, 1)]
    assert problem.goal.value(losses.mean(axis=0)) == pytest.approx(seen, rel=0.12)


@pytest.mark.parametrize("history", [0, 1, 50])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_ppo_online_plays_for_a_mean_outcome_from_any_history(history):
    steps = play(online(0.02), replace(DELAYS, history=history), slots=12, objective="outcome")
    assert 0 < steps["allocation"].mean() <= 2 + 1e-6
