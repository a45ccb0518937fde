"""The model of a slot, against the paper's equations written out in NumPy."""

import inspect
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import integrate, stats
from scipy.special import expit

from cora_gym import Scenario
from cora_gym.core.sampling import Users
from cora_gym.envs import equations
from cora_gym.utils.jit import Kernel


def crowded(seed):
    """Up to three users a slot, each with their own Z and caps, and two resources."""
    rng = np.random.default_rng(seed)
    weights, units = rng.normal(size=3), 10.0 ** rng.integers(-2, 4, 2)
    return Scenario(
        users=lambda rng, n: rng.normal(5, 2, (n, 3)),
        complaint=lambda x: expit((x - 5) @ weights),
        coefficients=lambda rng, n: rng.normal(size=(n, 3, 2)) / units,
        caps=lambda x, z: np.abs(x[:, :2]) * units,
        budget=rng.uniform(1, 4, 2) * units,
        horizon=60,
        history=5,
        users_per_slot=3,
        arrivals=lambda rng, n: rng.integers(0, 4, n),
        slot_cap=8 * units,
    )


@pytest.mark.parametrize("seed", range(6))
def test_each_step_follows_the_equations(seed):
    scenario, enforce, rng = crowded(seed), seed % 2 == 0, np.random.default_rng(seed)
    env = gym.make("CORA-v0", scenario=scenario, enforce_budget=enforce).unwrapped
    obs, _ = env.reset(seed=seed)
    queue, pot, total, complaints = np.zeros(2), 60 * scenario.budget, 0.0, 0.0
    close = {"rtol": 1e-4, "atol": 1e-5}
    for slot in range(60):
        view, action = env.decode(obs), rng.uniform(-1.5, 1.5, 6)
        np.testing.assert_allclose(view.queue, queue, **close)
        np.testing.assert_allclose(
            view.budget_left / scenario.budget, pot / scenario.budget, atol=1e-3
        )
        assert view.slots_left == view["slots_left"] == 60 - slot
        wanted = (action.clip(-1, 1).reshape(3, 2) + 1) / 2 * view.caps
        room = np.minimum(scenario.slot_cap, pot if enforce else np.inf)
        expected = wanted * np.minimum(1, room / np.maximum(wanted.sum(axis=0), 1e-300))

        obs, reward, terminated, _, info = env.step(action)
        np.testing.assert_allclose(
            info["allocation"] / scenario.budget, expected / scenario.budget, **close
        )
        moved = view.features + np.einsum("sdk,sk->sd", view.coefficients, info["allocation"])
        np.testing.assert_allclose(info["features"], view.features, **close)
        np.testing.assert_allclose(info["features_after"], moved, **close)
        chances = scenario.complaint(moved) * view.present
        np.testing.assert_allclose(info["complaint_probability"], chances, **close)
        assert (info["answered"] == view.present).all()
        assert not info["complaint"][~view.present].any()
        spent = info["allocation"].sum(axis=0)
        queue, pot = np.maximum(queue + spent - scenario.budget, 0), np.maximum(pot - spent, 0)
        np.testing.assert_allclose(info["queue"], queue)
        assert info["cost"] == pytest.approx(np.mean(spent / scenario.budget))
        total, complaints = total + reward, complaints + info["complaint"].sum()
        assert terminated == (slot == 59)
    assert total == pytest.approx(-complaints - (queue**2 / 2 / env.theta).sum())


def test_no_agent_can_spend_more_than_the_pot():
    def spend(enforce):
        env = gym.make("CORA-v0", horizon=100, budget=2, enforce_budget=enforce)
        env.reset(seed=0)
        return sum(env.step([1.0])[4]["allocation"].sum() for _ in range(100))

    assert spend(True) == pytest.approx(200)
    assert spend(False) > 1500


def test_the_complaint_reward_has_no_queue_term():
    env = gym.make("CORA-v0", reward="complaint")
    env.reset(seed=0)
    steps = [env.step([0.2]) for _ in range(100)]
    assert [step[1] for step in steps] == [-step[4]["complaint"][0] for step in steps]


@pytest.mark.parametrize("env_id", ["CORA-v0", "CORA-Hetero-v0", "CORA-YouTube-v0"])
def test_encode_asks_for_physical_amounts(env_id):
    env = gym.make(env_id, enforce_budget=False)
    obs, _ = env.reset(seed=0)
    for _ in range(50):
        caps = env.unwrapped.decode(obs).caps
        obs, *_, info = env.step(env.unwrapped.encode([4.0]))
        np.testing.assert_allclose(info["allocation"], np.minimum(4, caps), rtol=1e-5)


def test_an_observation_means_the_same_at_any_budget_and_horizon():
    one, other = gym.make("CORA-v0"), gym.make("CORA-v0", budget=2, horizon=10**6)
    obs, _ = other.reset(seed=0)
    view = one.unwrapped.decode(obs)
    assert view.slots_left == 10**6
    assert view.budget_left == pytest.approx([2e6], rel=1e-6)


def sample(env_id, **keywords):
    _, info = gym.make(env_id, history=200_000, **keywords).reset(seed=0)
    return info["history_features"], info["history_complaints"]


def test_the_gaussian_users_are_the_papers():
    features, complaints = sample("CORA-v0")

    def mixture(x):
        return (stats.norm.cdf(x, 10, 20**0.5) + stats.norm.cdf(x, -10, 20**0.5)) / 2

    assert stats.kstest(features[:, 0], mixture).pvalue > 0.001
    assert stats.kstest(features[:, 1], mixture).pvalue > 0.001
    np.testing.assert_allclose(features[complaints == 1].mean(axis=0), -10, atol=0.06)
    np.testing.assert_allclose(np.cov(features[complaints == 0].T), 20 * np.eye(2), atol=0.3)
    good, bad = (stats.multivariate_normal([m, m], 20).pdf(features[:999]) for m in (10, -10))
    truth = gym.make("CORA-v0").unwrapped.scenario.complaint(features[:999])
    np.testing.assert_allclose(truth, bad / (good + bad), atol=1e-10)


def test_the_rates_with_no_resource_have_their_closed_forms():
    below = stats.norm.cdf(10 / 20**0.5)
    quadrant = (below**2 + (1 - below) ** 2) / 2
    assert sample("CORA-v0", ground_truth="quadrant")[1].mean() == pytest.approx(
        quadrant, abs=0.004
    )
    by_rtt = (
        integrate.quad(lambda x: np.clip(-1.1 * x * x + 2.3 * x - 0.2, 0, 1), 0.04, 1)[0] / 0.96
    )
    assert sample("CORA-YouTube-v0")[1].mean() == pytest.approx(0.4 + 0.6 * by_rtt, abs=0.004)


def test_late_answers_are_the_same_answers_later():
    runs = []
    for delay in (0, 4):
        env = gym.make("CORA-Edge-v0", feedback_delay=delay, reward="complaint")
        env.reset(seed=0)
        runs.append([env.step(np.full(12, -0.7)) for _ in range(40)])
    assert not any(step[1] or step[4]["answered"].any() for step in runs[1][:4])
    for prompt, late in zip(runs[0], runs[1][4:], strict=False):
        assert prompt[1] == late[1]
        for key in ("complaint", "answered", "answered_features"):
            np.testing.assert_array_equal(prompt[4][key], late[4][key])


@pytest.mark.parametrize("keywords", [{"feedback_rate": 0.0}, {"feedback_delay": 50}])
def test_a_missing_answer_leaves_no_trace_in_the_step(keywords):
    """Two worlds, where all complain and none does, look the same until an answer comes."""
    runs = []
    for chance in (0.0, 1.0):
        scenario = Scenario(
            lambda rng, n: rng.random((n, 2)),
            lambda x, p=chance: np.full(len(x), p),
            [[0], [1]],
            [3],
            [1],
        )
        env = gym.make("CORA-v0", scenario=scenario, **keywords)
        env.reset(seed=0)
        runs.append([env.step([0.5]) for _ in range(50)])
        assert {step[4].pop("complaint_probability")[0] for step in runs[-1]} == {chance}
    assert data_equivalence(*runs, exact=True)


def test_the_feedback_rate_is_the_share_who_answer():
    env = gym.make_vec("CORA-v0", 50, feedback_rate=0.3)
    env.reset(seed=0)
    infos = [env.step(-np.ones((50, 1)))[4] for _ in range(400)]
    answered, complaint = (
        np.array([info[key] for info in infos]) for key in ("answered", "complaint")
    )
    assert answered.mean() == pytest.approx(0.3, abs=0.012)
    assert complaint[answered].mean() == pytest.approx(0.5, abs=0.025)


def test_drift_has_a_daily_cycle_and_a_change_of_taste():
    env = gym.make_vec("CORA-Drift-v0", 100, horizon=400)
    env.reset(seed=0)
    infos = [env.step(-np.ones((100, 1)))[4] for _ in range(400)]
    rates = np.array([info["complaint_probability"].mean() for info in infos])
    assert rates[15:35].mean() > rates[65:85].mean() + 0.4
    assert rates[200:].mean() > rates[:200].mean() + 0.1


def test_memory_does_not_grow_with_the_horizon():
    def size(horizon):
        env = gym.make("CORA-v0", horizon=horizon)
        env.reset(seed=0)
        return len(pickle.dumps(env))

    assert size(10**6) < size(6000) + 100


def test_the_vectorisable_exp_and_log_are_accurate():
    from cora_gym.utils.jit import exp, log

    x = np.linspace(-40, 40, 1001)
    np.testing.assert_allclose([exp(each) for each in x], np.exp(x), rtol=1e-11)
    np.testing.assert_allclose([log(each) for each in np.exp(7 * x)], 7 * x, atol=1e-11)


def test_the_history_does_not_depend_on_who_answers_later():
    all_, some = (gym.make("CORA-v0", feedback_rate=rate).reset(seed=3)[1] for rate in (1, 0.3))
    np.testing.assert_equal(all_, some)


def test_theta_follows_the_useful_amount_and_not_a_loose_cap_or_empty_slots():
    def theta(**keys):
        parts = lambda rng, n: rng.normal(0, 10, (n, 1)), lambda x: x[:, 0] < 0, [[1]]
        return gym.make("CORA-v0", scenario=Scenario(*parts, budget=2, **keys)).unwrapped.theta

    assert theta(caps=20) == theta(caps=20, arrivals=lambda rng, n: rng.random(n) < 0.02) == 1e4
    assert theta(caps=300) == theta(caps=1e6) == pytest.approx(25 * 40**2, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_plain_slot_is_the_compiled_one(seed, monkeypatch):
    monkeypatch.setattr(Kernel, "may_defer", False)
    scenario, rng = crowded(seed), np.random.default_rng(seed)
    env = gym.make("CORA-v0", scenario=scenario).unwrapped
    env.reset(seed=seed)
    queue, budget_left, arrivals = np.zeros(2), 60 * scenario.budget, env._world.arrivals
    for _ in range(60):
        action = rng.uniform(-1.5, 1.5, (3, 2)).astype(np.float32)
        users, draws = Users(*(part[0] for part in arrivals.waiting())), arrivals.draws[0]
        reward, queue, budget_left = equations.slot(
            env.problem, scenario.complaint, users, action, draws, queue, budget_left
        )
        _, compiled, *_, info = env.step(action)
        assert compiled == pytest.approx(reward, abs=1e-12)
        np.testing.assert_allclose(info["queue"], queue, rtol=1e-12, atol=1e-10)


def test_the_manual_shows_the_equations(root):
    page = (root / "docs/paper.md").read_text("utf-8")
    for function in equations.slot, equations.allocate, equations.move:
        assert inspect.getsource(function) in page
