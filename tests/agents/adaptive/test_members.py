from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit

from cora_agents.adaptive import members
from cora_agents.adaptive.members import MEMBERS
from cora_agents.adaptive.members.base import Member, Training
from cora_agents.adaptive.members.optimiser import levenberg_marquardt
from cora_agents.adaptive.members.smooth import Smooth
from cora_agents.adaptive.memory import Data
from cora_agents.adaptive.user_curves import UserCurves
from cora_gym import Scenario

BY_NAME = {member.name: member for member in MEMBERS}
SECOND_HELPS = np.array([0.0, 1.0])


def answers(x, truth, rng):
    return Data(x, 1.0 * (rng.random(len(truth)) < truth), np.ones(len(truth)))


def test_names_are_unique():
    assert len(BY_NAME) == len(MEMBERS)


@pytest.mark.parametrize("name", BY_NAME)
def test_every_member_learns_a_logistic_truth(name):
    rng = np.random.default_rng(0)
    x = np.vstack([rng.integers(4, size=3000) / 2, rng.normal(size=3000), np.ones(3000)])
    truth = expit(0.5 * x[0] - 2 * x[1])
    member, data = BY_NAME[name], answers(x, truth, rng)
    parameters = np.zeros(member.parameter_count(2))
    member.fit(parameters, Training(data, SECOND_HELPS, np.zeros(5), False, 0, False, rng))
    assert np.abs(member.predict(parameters, x) - truth).mean() < 0.06


@pytest.mark.parametrize("name", [m.name for m in MEMBERS if isinstance(m, Smooth)])
def test_each_smooth_members_slopes_are_its_derivatives(name):
    member, rng = BY_NAME[name], np.random.default_rng(0)
    x = np.vstack([rng.normal(size=(3, 20)), np.ones(20)])
    parameters = rng.normal(size=member.parameter_count(3))
    factor = rng.random(20)
    slopes = member.model(parameters, x).slopes(factor)
    numeric = approx_fprime(parameters, member.predict, 1e-6, x)
    np.testing.assert_allclose(slopes.T, numeric * factor[:, None], atol=1e-4)


def test_a_descent_reaches_scipys_optimum():
    rng, member = np.random.default_rng(0), BY_NAME["logistic"]
    x = np.vstack([rng.normal(size=(2, 2000)), np.ones(2000)])
    data = answers(x, 0.1 + 0.8 * expit(3 * x[0] - x[1]), rng)
    mean, scale, tail = prior = np.array([[0.0] * 5, [2.0] * 5, [1.0] * 5])

    def loss(w):
        p = expit(w[0]) + (expit(w[1]) - expit(w[0])) * expit(w[2:] @ x)
        penalty = tail @ np.log1p(((w - mean) / scale) ** 2)
        return penalty - np.log(np.where(data.y, p, 1 - p)).sum()

    start, single = np.array([-3.0, 3, 0, 0, 0]), Data(*(np.float32(part) for part in data))
    found = levenberg_marquardt(member.model, start, prior, single, 50)
    assert found.loss == pytest.approx(loss(found.parameters), abs=0.01)
    assert found.loss == pytest.approx(minimize(loss, start).fun, abs=0.2)


def test_each_recurring_kind_of_user_gets_a_curve_of_its_own():
    rng, curves = np.random.default_rng(0), UserCurves(trials=2, features=2)
    kind = rng.integers(30, size=6000)
    x = np.vstack([kind / 9, rng.normal(size=6000), np.ones(6000)])
    shared = expit(-2 * x[1])
    truths = expit(rng.normal(size=(2, 30))[:, kind] - 2 * x[1])  # Each trial has its own quirks.
    for n, truth in enumerate(truths):
        assert curves.find_kinds(n, x, SECOND_HELPS)
        curves.fit(n, answers(x, truth, rng), SECOND_HELPS, shared)
    trials = np.array([1, 0, 1])
    found = curves.predict(np.tile(x, (3, 1, 1)), trials, np.tile(shared, (3, 1)))
    for own, truth in zip(found, truths[trials], strict=True):
        assert np.abs(own - truth).mean() < 0.5 * np.abs(shared - truth).mean()
    x[0] = rng.normal(size=6000)
    assert not curves.find_kinds(0, x, SECOND_HELPS)


def test_an_idle_step_is_moved_to_a_jump_that_the_fit_lacks():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.normal(size=4000), np.ones(4000)])
    data = answers(x, np.where(x[0] < 0.7, 0.7, 0.3), rng)
    flat = np.concatenate([[-5, 5, 0, 0], np.tile([1.5, -2, 0], 4)])
    _, place, height = BY_NAME["curves"].move_steps(flat, data, rng)[4:7]
    assert place == pytest.approx(0.7, abs=0.05)
    assert height < -1


@dataclass(frozen=True)
class Stump(Member):
    def predict(self, parameters, x):
        return expit(1000 * (parameters[0] - x[0]))

    def add_to(self, graph, parameters, inputs):
        return graph.sigmoid(graph.line([-1000, 1000 * parameters[0]], inputs))

    def parameter_count(self, features):
        return 1

    def fit(self, parameters, training):
        parameters[0] = training.data.x[0, training.data.y == 1].max() + 0.05
        return 0.0


def test_a_new_member_needs_only_its_line(run, monkeypatch):
    monkeypatch.setattr(members, "MEMBERS", (Stump("stump"),))
    step = Scenario(lambda rng, n: rng.random((n, 1)), lambda x: x[:, 0] < 0.5, [[1]], 1, 0.2, 300)
    assert run("adaptive", scenario=step, trials=1)["rate"] < 0.1
