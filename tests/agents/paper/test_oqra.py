import inspect
import itertools

import numpy as np
import pytest
from scipy.special import expit

from cora_agents import oqra
from cora_agents.paper.oqra import (
    as_printed,
    best_amount,
    by_priority,
    cheapest_candidate,
    solve,
)
from cora_gym.utils.jit import Kernel


def cost(r, offset, efficiency, queue, theta):
    return r @ queue + theta * expit(-(offset + r @ efficiency))


@pytest.mark.parametrize(("resources", "points"), [(1, 4001), (2, 151), (3, 31), (4, 11)])
def test_no_point_of_a_grid_is_cheaper(resources, points):
    rng = np.random.default_rng(resources)
    grid = np.array(list(itertools.product(np.linspace(0, 1, points), repeat=resources)))
    for _ in range(150):
        offset, theta = rng.normal(-3, 5), 10 ** rng.uniform(0, 3)
        efficiency, caps = rng.normal(0.6, 0.6, resources), rng.uniform(0, 12, resources)
        queue = theta * rng.uniform(0, 0.2, resources)
        for values in (efficiency, caps, queue):
            values[rng.random(resources) < 0.12] = 0
        r = oqra(offset, efficiency, queue, caps, theta)
        assert ((r >= 0) & (r <= caps)).all()
        problem = offset, efficiency, queue, theta
        assert cost(r, *problem) <= cost(grid * caps, *problem).min() + 1e-9 * theta


@pytest.mark.parametrize("rule", [cheapest_candidate, as_printed])
@pytest.mark.parametrize("resources", [1, 2, 3])
def test_the_kernel_gives_the_bits_of_the_plain_version(rule, resources, monkeypatch):
    monkeypatch.setattr(Kernel, "may_defer", False)
    rng, shape = np.random.default_rng(resources), (3000, resources)
    offset = rng.normal(-3, 5, 3000)
    a, prices, caps = (
        rng.normal(0.6, 0.6, shape),
        rng.uniform(0, 0.2, shape),
        12 * rng.random(shape),
    )
    prices[:500] = 0.07 * abs(a[:500])  # Their priorities differ by rounding alone.
    for values in a, prices, caps:
        values[rng.random(shape) < 0.12] = 0
    fast = solve(offset[:, None], a[:, None], prices, caps[:, None], rule is as_printed)
    plain = list(map(rule, offset.tolist(), a.tolist(), prices.tolist(), caps.tolist()))
    np.testing.assert_array_equal(fast[:, 0], plain)


def test_resources_of_one_priority_act_as_one_resource(monkeypatch):
    monkeypatch.setattr(Kernel, "may_defer", False)
    rng = np.random.default_rng(0)
    offset, price = rng.normal(-2, 2, 500), rng.uniform(0.5, 10, (500, 1))
    a, caps = rng.uniform(0.1, 2, (500, 3)), rng.uniform(1, 3, (500, 3))
    apart = oqra(offset, a, price * a, caps, 100)
    pooled = oqra(offset, [1.0], price, (a * caps).sum(axis=1, keepdims=True), 100)
    np.testing.assert_allclose((a * apart).sum(axis=1), pooled[:, 0], atol=1e-6)


@pytest.mark.parametrize("function", [cheapest_candidate, by_priority, best_amount])
def test_the_manual_shows_the_source(function, root):
    source = inspect.getsource(function).removeprefix("@inline\n")
    assert source in (root / "docs" / "paper.md").read_text("utf-8")


def test_an_empty_queue_gives_the_cap_and_a_useless_resource_none():
    assert oqra(50.0, [1.0, 0.0, -1.0], [0, 0, 0], [7, 7, 7], 10).tolist() == [7, 0, 0]


def test_the_printed_rule_skips_the_unhappiest_user():
    arguments = [[1.0]], [[1.0]], [[30.0]], 100
    unhappy, borderline = oqra([-15.0, -1.0], *arguments, rule="printed")[:, 0]
    best = oqra([-15.0, -1.0], *arguments)[:, 0]
    gamma = np.log(-1 + (100 + np.sqrt(100**2 - 400)) / 2)  # Property 2
    assert best == pytest.approx([gamma + 15, gamma + 1])
    assert (unhappy, borderline) == (0, best[1])


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="not negative"):
        oqra(0, [1], [-1], [1], 1)
    with pytest.raises(ValueError, match="unknown rule"):
        oqra(0, [1], [1], [1], 1, rule="other")
