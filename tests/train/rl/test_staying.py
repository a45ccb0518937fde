"""Training where users stay."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import cora_agents
import cora_train
from cora_agents.trained.heads import head_of
from cora_agents.trained.policy import freeze
from cora_gym import Options, Scenario
from cora_train.compare.world_spec import world
from cora_train.rl import checkpoint
from cora_train.rl.job import read_curve
from cora_train.rl.learning.prices import LogPrices
from cora_train.rl.learning.staying import task_for
from cora_train.rl.recipe import ALGORITHMS, resolve
from cora_train.runner.folder import read_record

MENUS = {
    "amounts": {"coefficients": [[0.0], [0.0], [1.0]], "caps": [1.0]},
    "levels": {"coefficients": [[0.0], [0.0], [1.0]], "caps": [1.0], "levels": [[1.0]]},
    "options": {"options": Options([0.0, 1.0])},
}


def forecasts(menu="levels", **keywords):
    """A user has trouble now, and a warning of it. Only help in the slot of the warning averts it.

    A quarter are warned, and the budget pays for them all. No action changes its own slot's loss.
    """
    size = 2 if menu == "options" else 3

    def users(rng, n):
        return np.column_stack([np.zeros(n), rng.random(n) < 0.25, np.zeros(n)])[:, :size]

    def transition(after, complained, noise):
        following = [after[:, 1] * (after[:, -1] < 0.5), noise[:, 0] < 0.25, 0 * noise[:, 0]]
        return np.column_stack(following[:size]), noise[:, 1] > 0.01

    sizes = {"budget": [1.2], "slot_cap": [4.0], "users_per_slot": 4, "history": 20, "horizon": 200}
    return Scenario(
        users, lambda x: 1.0 * x[:, 0], transition=transition, **sizes | MENUS[menu] | keywords
    )


def task_of(scenario, **changes):
    task = task_for(world(scenario=scenario), resolve("ppo", changes, users_stay=True))
    task.seed(1)
    return task


@pytest.mark.slow
@pytest.mark.parametrize("menu", MENUS)
def test_ppo_helps_a_slot_ahead_and_only_with_a_discount(menu, tmp_path):
    def rate(**changes):
        recipe = {"steps": 150_000, "envs": 128, "checkpoints": 1} | changes
        out = tmp_path / str(len(changes))
        run = cora_train.train("ppo", forecasts(menu), out=out, recipe=recipe)
        return read_curve(run)[-1]["complaint_rate"]

    assert rate() < 0.03  # With no help it is 0.25, and with help at random 0.175.
    assert rate(gamma=0.0) > 0.1


@pytest.mark.parametrize(
    ("algorithm", "menu"), list(zip(ALGORITHMS, [*MENUS, *MENUS], strict=False))
)
def test_each_algorithm_trains_with_a_discount_and_no_bound(algorithm, menu, small, tmp_path):
    run = small(tmp_path, algorithm, {"checkpoints": 1}, scenario=forecasts(menu), horizon=10)
    first, last = read_curve(run)
    assert read_record(run)["settings"]["gamma"] >= 0.95
    assert np.isnan(last["gap_closed"]) and 0 <= last["complaint_rate"] < 0.3
    assert last["price/r1"] != first["price/r1"]


def test_an_episode_is_truncated_at_users_who_have_a_value():
    task = task_of(forecasts(), envs=64, steps=64 * 5, n_steps=5, checkpoints=1)
    before, ends = task.reset(), []
    for _ in range(10):
        rows, rewards, dones, infos = task.step(np.zeros(64, int))
        ends.append(dones.all())
        following = rows
        if dones.any():
            assert all(info["TimeLimit.truncated"] for info in infos)
            following = np.array([info["terminal_observation"] for info in infos])
            assert (rows[:, 0] <= 0).all()  # Newcomers have no trouble.
        warned, troubled = before[:, 1] > 0, following[:, 0] > 0
        assert troubled.any() and (warned == troubled).mean() > 0.9  # The others have left.
        complaints = 1.0 * (before[:, 0] > 0)
        np.testing.assert_allclose(rewards, complaints.mean() - complaints, atol=1e-6)
        before = rows
    assert ends == ([False] * 4 + [True]) * 2


def test_inputs_have_the_scale_of_stays_and_not_of_newcomers():
    def ageing(after, complained, noise):
        return after + np.array([10.0, 0, 0]), noise[:, 0] > 0.02

    scenario = replace(forecasts(), transition=ageing, complaint=lambda x: 0 * x[:, 0])
    task = task_of(scenario, envs=64)
    task.reset()
    ages = np.array([task.step(np.zeros(64, int))[0][:, 0] for _ in range(100)])
    assert np.sqrt(np.square(ages).mean()) == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize("worth", [0.003, 30.0])
def test_prices_soon_reach_any_level(worth):
    problem = gym.make("CORA-v0", scenario=forecasts()).unwrapped.problem
    prices = LogPrices(problem, 2, resolve("ppo", {}, users_stay=True)["pid"])
    for _ in range(2000):
        prices.update(problem.budget * worth / prices.values)
    np.testing.assert_allclose(prices.values, worth, rtol=1e-3)


def test_a_user_gets_the_level_that_was_scored_highest_or_what_the_cap_allows():
    scenario = forecasts(
        levels=[[0.1, 0.7, 1.0]], caps=lambda x, z: 1 - 0.2 * x[:, 1:2], budget=[4]
    )
    env = gym.make_vec("CORA-v0", 16, scenario=scenario).unwrapped
    head, view = head_of(env.problem, score_levels=True), env.decode(env.reset(seed=0)[0])
    scores = np.random.default_rng(0).normal(size=(64, 4))
    wanted = np.minimum(scores.argmax(axis=1), np.where(view.features[..., 1].ravel() > 0.5, 2, 3))
    for action in (
        head.encode(head.action(scores), view.caps),
        env.encode(head.decision(scores, view.caps)),
    ):
        env.reset(seed=0)
        info = env.step(action)[4]
        assert info["allocation"].ravel().tolist() == [[0, 0.1, 0.7, 1][c] for c in wanted]
        assert head.numbers(info).ravel().tolist() == wanted.tolist()


def test_a_policy_for_other_levels_and_twins_are_refused(small, tmp_path):
    with pytest.raises(ValueError, match="twins must be 1 where users stay"):
        small(tmp_path, recipe={"twins": 2}, scenario=forecasts())
    run = small(tmp_path, recipe={"checkpoints": 1}, scenario=forecasts(), horizon=10)
    with pytest.raises(ValueError, match="its number 1 is 'level 1' at a price of"):
        cora_agents.make(run, gym.make("CORA-v0", scenario=forecasts(levels=[[0.5]])))


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(small, tmp_path, monkeypatch):
    keywords = {"scenario": forecasts(), "warm_start": "uniform"}
    whole, save = small(tmp_path / "whole", **keywords), checkpoint.save

    def stop(model, task, path):
        save(model, task, path)
        if model.num_timesteps:
            raise InterruptedError

    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(checkpoint, "save", stop)
        small(tmp_path / "broken", **keywords)
    broken = small(tmp_path / "broken", resume=True, **keywords)
    assert freeze(broken / "last.npz").fingerprint == freeze(whole / "last.npz").fingerprint
