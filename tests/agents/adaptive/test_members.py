from dataclasses import dataclass, replace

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
from cora_gym import Scenario

BY_NAME = {member.name: member for member in MEMBERS}
SECOND_HELPS = np.array([0.0, 1.0])


def answers(x, truth, rng):
    return Data(x, 1.0 * (rng.random(len(truth)) < truth), np.ones(len(truth)))


def fitted(member, data, offset=None):
    """The member's prediction as a function of x and the offset; None if it sits out."""
    offset = np.zeros(len(data.y)) if offset is None else offset
    parameters, rng = np.zeros(member.parameter_count(2)), np.random.default_rng(0)
    training = Training(data, SECOND_HELPS, offset, np.zeros(5), False, 0, False, rng)
    if member.fit(parameters, training) is None:
        return None
    return lambda x, offset=None: member.predict(
        parameters, x, np.zeros(x.shape[1]) if offset is None else offset
    )


def test_names_are_unique():
    assert len(BY_NAME) == len(MEMBERS)


@pytest.mark.parametrize("name", BY_NAME)
def test_every_member_learns_a_logistic_truth(name):
    rng = np.random.default_rng(0)
    x = np.vstack([rng.integers(4, size=3000) / 2, rng.normal(size=3000), np.ones(3000)])
    truth = expit(0.5 * x[0] - 2 * x[1])
    predict = fitted(BY_NAME[name], answers(x, truth, rng))
    assert np.abs(predict(x) - truth).mean() < 0.06


@pytest.mark.parametrize("name", [m.name for m in MEMBERS if isinstance(m, Smooth)])
def test_each_smooth_members_slopes_are_its_derivatives(name):
    member, rng = BY_NAME[name], np.random.default_rng(0)
    x = np.vstack([rng.normal(size=(3, 20)), np.ones(20)])
    parameters = rng.normal(size=member.parameter_count(3))
    factor = rng.random(20)
    slopes = member.model(parameters, x).slopes(factor)
    numeric = approx_fprime(parameters, member.predict, 1e-6, x, np.zeros(20))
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


def test_the_trees_find_a_step_and_never_let_a_resource_hurt():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.random((2, 3000)), np.ones(3000)])
    truth = np.where(x[1] < 0.4, 0.9, np.where(x[0] < 0.5, 0.1, 0.5))
    predict = fitted(replace(BY_NAME["residual-trees"], ramp=0.0), answers(x, truth, rng))
    assert np.abs(predict(x) - truth).mean() < 0.05
    for first in (0.2, 0.8):
        line = np.array([np.full(200, first), np.linspace(0, 1, 200), np.ones(200)])
        assert np.diff(predict(line)).max() < 0.0025


@pytest.mark.parametrize("name", BY_NAME)
def test_a_batch_of_users_gets_each_trials_own_prediction(name):
    member, rng = BY_NAME[name], np.random.default_rng(0)
    features = np.array([[True, False, True], [False, True, True]]) | (not member.screened)
    size, rows = int(features[0].sum()), np.pad(features, [(0, 0), (0, 1)], constant_values=True)
    parameters = np.zeros((2, member.parameter_count(size)))
    for own in parameters:
        x = np.vstack([rng.integers(3, size=(size - 1, 500)), rng.normal(size=500), np.ones(500)])
        data, directions = answers(x, expit(x[0] - 2 * x[-2]), rng), np.eye(size)[-1]
        member.fit(
            own, Training(data, directions, np.zeros(500), np.zeros(size + 3), False, 0, False, rng)
        )
    trials, x, offset = np.array([1, 0, 1]), rng.normal(size=(3, 4, 9)), rng.normal(size=(3, 9))
    found = member.predict_each(parameters, features, trials, trials >= 0, x, offset)
    for m, n in enumerate(trials):
        np.testing.assert_allclose(
            found[m], member.predict(parameters[n], x[m, rows[n]], offset[m])
        )


def test_each_recurring_kind_of_user_gets_a_curve_of_its_own():
    rng, member = np.random.default_rng(0), BY_NAME["user-curves"]
    kind, quirks = rng.integers(30, size=6000), rng.normal(size=30)
    x = np.vstack([kind / 9, rng.normal(size=6000), np.ones(6000)])
    shared, truth = -2 * x[1], expit(quirks[kind] - 2 * x[1])
    data = answers(x, truth, rng)
    own = fitted(member, data, shared)(x, shared)
    assert np.abs(own - truth).mean() < 0.5 * np.abs(expit(shared) - truth).mean()
    x[0] = rng.normal(size=6000)
    assert fitted(member, data, shared) is None


def test_an_idle_step_is_moved_to_a_jump_that_the_fit_lacks():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.normal(size=4000), np.ones(4000)])
    data = answers(x, np.where(x[0] < 0.7, 0.7, 0.3), rng)
    flat = np.concatenate([[-5, 5, 0, 0], np.tile([1.5, -2, 0], 4)])
    _, place, height = BY_NAME["stairs"].move_steps(flat, data, rng)[4:7]
    assert place == pytest.approx(0.7, abs=0.05)
    assert height < -1


@dataclass(frozen=True)
class Stump(Member):
    def predict(self, parameters, x, offset):
        return np.where(x[0] < parameters[0], 0.999, 0.001)

    def parameter_count(self, features):
        return 1

    def fit(self, parameters, training):
        parameters[0] = training.data.x[0, training.data.y == 1].max() + 0.05
        return 0.0


def test_a_new_member_needs_only_its_line(run, monkeypatch):
    monkeypatch.setattr(members, "MEMBERS", (Stump("stump"),))
    step = Scenario(lambda rng, n: rng.random((n, 1)), lambda x: x[:, 0] < 0.5, [[1]], 1, 0.2, 300)
    assert run("adaptive", scenario=step, trials=1)["rate"] < 0.1
