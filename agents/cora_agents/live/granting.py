"""From the agent's proposals to what users get: their groups, the levels, and the hard limits."""

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cora_agents.learner import Learner
from cora_agents.live.account import Account
from cora_agents.live.model import Model, Proposal
from cora_agents.live.settings import Setup
from cora_gym import Problem
from cora_gym.core import effect
from cora_gym.utils.checks import Array

# Under a shared cap they are served in this order.
GROUPS = HOLDOUT, PILOT, AGENT, SHADOW = "holdout", "pilot", "agent", "shadow"
_PILOT_RESERVE_IN_CAPS = 10  # The agent leaves this much, so that a random amount is seldom cut.
_HERE = np.ones(1, bool)


class Grant(NamedTuple):
    """One decision, and how it came about."""

    number: int
    group: str
    proposal: Proposal
    amounts: Array  # (K,), what the user gets; in shadow mode, from the present system
    returned: Array  # The same, but in shadow mode what the agent would have given.
    propensity: float  # The probability, or density, of the amount that was drawn in the group.
    cut: bool  # Whether the budget or a shared cap left less than the group's rule gave.
    point: Array  # (D,), where the agent takes the user to end up
    after: Array  # (D,), where they do end up


def grant(
    model: Model,
    account: Account,
    proposals: Sequence[Proposal],
    shared_cap: Array | None = None,
    given: Array | None = None,
) -> list[Grant]:
    """Charge `account` for these users. With `given`, (K,), it is one user in shadow mode.

    Under a shared cap the smallest requests are met first: all are worth the same price for a
    unit, and none can save more than one complaint.
    """
    setup, first, count = model.setup, account.decisions, len(proposals)
    groups = [_group(setup, account, first + i) if given is None else SHADOW for i in range(count)]
    order: Sequence[int] = range(count)
    left, fair = np.inf, account.budget
    if shared_cap is not None:
        floors = lowest(setup.problem, [each.user.features for each in proposals])
        left, fair = shared_cap - floors.sum(axis=0), np.minimum(fair, shared_cap / count)
        sizes = [(each.amounts / np.maximum(shared_cap, 1e-300)).max() for each in proposals]
        ranks = [(GROUPS.index(g), sizes[i] * (g == AGENT)) for i, g in enumerate(groups)]
        order = sorted(order, key=ranks.__getitem__)
    grants = {}
    for i in order:
        proposal, group, propensity = proposals[i], groups[i], 1.0
        user, wanted, room = proposal.user, proposal.amounts, _room(setup, account, group)
        if group == HOLDOUT:
            wanted = _equal_share(setup.problem, proposal, fair, account.holdout_saved)
        elif group == PILOT:
            wanted, propensity = _random_amount(setup, proposal, first + i)
        if shared_cap is not None:
            room = np.minimum(room, np.maximum(left, 0) + floors[i])
        amounts, cut = _within(setup.problem, user.features, wanted, room)
        if shared_cap is not None:
            left = left - (amounts - floors[i])
        account.charge(amounts, group == SHADOW)
        account.filled += bool(user.filled)
        if group == HOLDOUT and (levels := setup.problem.levels) is not None:
            most = np.where(levels.continuous, 0.0, levels.top)
            account.holdout_saved = np.clip(account.holdout_saved + fair - amounts, -most, most)
        real = amounts if given is None else given
        point = after = effect.move(user.features, user.coefficients, real[None])[0]
        if group == AGENT and type(model.agent)._granted is not Learner._granted:
            point = model.agent._granted(proposal.view, real[None, None])[0, 0]
        grants[i] = Grant(first + i, group, proposal, real, amounts, propensity, cut, point, after)
    return [grants[i] for i in range(count)]


def lowest(problem: Problem, features: Sequence[Array]) -> Array:
    """Each user's floor, (n, K)."""
    if problem.levels is None:
        return np.zeros((len(features), len(problem.budget)))
    return problem.levels.cheapest(np.concatenate(features))


def _uniform(seed: int, number: int, stream: int) -> float:
    """A counter-based draw from U[0, 1): the same in every process, with no state to save."""
    digest = hashlib.blake2b(f"{seed} {number} {stream}".encode(), digest_size=8).digest()
    return float(struct.unpack("<Q", digest)[0] >> 11) / 2**53


def _group(setup: Setup, account: Account, number: int) -> str:
    if not (account.holdout or account.pilot):
        return AGENT
    draw = _uniform(setup.seed, number, 0)
    return HOLDOUT if draw < account.holdout else PILOT if 1 - draw <= account.pilot else AGENT


def _room(setup: Setup, account: Account, group: str) -> Array:
    """The most that this user may get, without taking what is kept for others."""
    room = account.credit(group == SHADOW) + account.budget + setup.overdraft
    if setup.problem.levels is not None:
        room = room - account.floor_reserve
        if group in (AGENT, PILOT):
            room = room - np.maximum(account.holdout_saved, 0)
    if group == AGENT and account.pilot:
        reserve = _PILOT_RESERVE_IN_CAPS * setup.problem.cap_scale
        room = room - np.minimum(reserve, setup.overdraft / 2)
    return np.asarray(np.maximum(room, 0))


def _within(problem: Problem, features: Array, wanted: Array, room: Array) -> tuple[Array, bool]:
    """`wanted`, as a level and within `room`, and whether that cut it. A floor is never cut."""
    if problem.levels is None:
        amounts = np.minimum(wanted, room)
        return amounts, amounts.tobytes() != wanted.tobytes()
    rounded = problem.levels.round_down(features, wanted[None])[0]
    if (rounded <= room).all():
        return rounded, False
    amounts = problem._grant(features, _HERE, rounded[None], room)[0]
    return amounts, bool((amounts < rounded).any())


def _equal_share(problem: Problem, proposal: Proposal, share: Array, saved: Array) -> Array:
    """As `uniform`: of the two levels beside the share, the upper once enough has been saved."""
    user = proposal.user
    equal = np.minimum(share, user.caps)
    if problem.levels is not None:
        upper = np.minimum(problem.levels._next_up(user.features, equal), user.caps * (1 + 1e-9))
        equal = np.minimum(equal + np.maximum(saved, 0), upper)
    return np.asarray(equal[0])


def _random_amount(setup: Setup, proposal: Proposal, number: int) -> tuple[Array, float]:
    """Uniform over the user's levels, or from the floor to their cap; and its propensity."""
    user, levels = proposal.user, setup.problem.levels
    caps = user.caps[0]
    choice, *draws = (_uniform(setup.seed, number, 1 + k) for k in range(len(caps) + 1))
    options, widths = np.zeros((1, len(caps))), caps
    if levels is not None:
        options = levels.prices[levels.within(user.features, user.caps)[0]]
        widths = np.where(levels.continuous, np.maximum(caps - options[0], 0), 0.0)
    amounts = options[int(choice * len(options))] + widths * draws
    return amounts, float(1 / len(options) / widths[widths > 0].prod())
