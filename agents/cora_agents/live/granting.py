"""From the agent's proposals to what users get: their groups, and the hard limits.

The holdout gets the budget, up to the user's cap. With levels, that is a random mix of the levels
just below and above it; with options, the dearest that the budget and the holdout's savings pay
for. The pilot's amount is uniform from the floor to the cap, or over the user's levels or options.
An option that a limit has no room for becomes the user's cheapest.
"""

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cora_agents.live.account import Account
from cora_agents.live.model import Model, Proposal
from cora_agents.live.quota import Meter
from cora_agents.live.settings import Setup
from cora_agents.live.site import User
from cora_gym import Problem
from cora_gym.core import effect
from cora_gym.core.menu import RESERVE_SPREADS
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
    given: Array  # (W,), the choice that the user gets; in shadow mode, from the present system
    returned: Array  # The same, but in shadow mode what the agent would have given.
    propensity: float  # The probability, or density, of the choice that was drawn in the group.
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
    """Charge `account` for these users. With `given`, (W,), it is one user in shadow mode.

    Under a shared cap the smallest requests are met first: all are worth the same price for a
    unit, and none can save more than one complaint.
    """
    setup, first, count = model.setup, account.decisions, len(proposals)
    users, groups, meter = [each.user for each in proposals], [SHADOW], None
    if given is None:
        groups = [_group(setup, account, first + i, user) for i, user in enumerate(users)]
        meter = account.meter
    order: Sequence[int] = range(count)
    menu, left, fair = setup.problem.menu, np.inf, account.pace()
    if meter is not None:
        most = _quota_room(setup, meter, users)
        shared_cap = most if shared_cap is None else np.minimum(shared_cap, most)
    if shared_cap is not None:
        floors = lowest(users)
        left, fair = shared_cap - floors.sum(axis=0), np.minimum(fair, shared_cap / count)
        sizes = [(menu.price(p.choice) / np.maximum(shared_cap, 1e-300)).max() for p in proposals]
        ranks = [(GROUPS.index(g), sizes[i] * (g == AGENT)) for i, g in enumerate(groups)]
        order = sorted(order, key=ranks.__getitem__)
    grants = {}
    for i in order:
        proposal, group, number, propensity = proposals[i], groups[i], first + i, 1.0
        user, wanted, room = proposal.user, proposal.choice, _room(setup, account, group)
        if shared_cap is not None:
            room = np.minimum(room, np.maximum(left, 0) + floors[i])
        if group == HOLDOUT:
            wanted = _equal_share(user, fair, account.holdout_saved, number)
        elif group == PILOT:
            draws = np.array([_uniform(setup.seed, number, 1 + k) for k in range(1 + len(room))])
            wanted, propensity = user.menu.draw(user.features[0], user.caps[0], room, draws)
        elif user.menu is not menu:
            wanted = _open_to(user, wanted, number)
        choice, cut = _within(setup.problem, user, wanted, room)
        amounts = menu.price(choice)
        if shared_cap is not None:
            left = left - (amounts - floors[i])
        account.charge(setup, amounts, group == SHADOW)
        account.filled += bool(user.filled)
        if group == HOLDOUT:
            most = np.where(menu.continuous, 0.0, menu.top)
            account.holdout_saved = np.clip(account.holdout_saved + fair - amounts, -most, most)
        real = choice if given is None else given
        point = after = effect.after(menu, user.features, user.coefficients, real[None])[0]
        if group == AGENT:
            point = model.agent.point(proposal.view, real, after)
        grants[i] = Grant(number, group, proposal, real, choice, propensity, cut, point, after)
    if meter is not None and account.meter is not None:
        account.meter.warn_if_used_up(meter)
    return [grants[i] for i in range(count)]


def lowest(users: Sequence[User]) -> Array:
    """The price of each user's cheapest choice, (n, K)."""
    return np.concatenate([user.menu.price(user.menu.cheapest(user.features)) for user in users])


def _uniform(seed: int, key: int | str, stream: int) -> float:
    """A counter-based draw from U[0, 1): the same in every process, with no state to save."""
    digest = hashlib.blake2b(f"{seed} {key} {stream}".encode(), digest_size=8).digest()
    return float(struct.unpack("<Q", digest)[0] >> 11) / 2**53


def _group(setup: Setup, account: Account, number: int, user: User) -> str:
    if not (account.holdout or account.pilot):
        return AGENT
    draw = _uniform(setup.seed, number if user.id is None else f"user {user.id.hex()}", 0)
    return HOLDOUT if draw < account.holdout else PILOT if 1 - draw <= account.pilot else AGENT


def _room(setup: Setup, account: Account, group: str) -> Array:
    """The most that this user may get, without taking what is kept for others."""
    room = account.credit(group == SHADOW) + account.budget + setup.overdraft
    if setup.problem.menu.listed is not None:
        room = room - account.floor_reserve
        if group in (AGENT, PILOT):
            room = room - np.maximum(account.holdout_saved, 0)
    if group == AGENT and account.pilot:
        reserve = _PILOT_RESERVE_IN_CAPS * setup.problem.cap_scale
        room = room - np.minimum(reserve, setup.overdraft / 2)
    return np.asarray(np.maximum(room, 0))


def _quota_room(setup: Setup, meter: Meter, users: Sequence[User]) -> Array:
    """The most for these users together, so that those who may yet come still get their floor."""
    floors = lowest(users).sum(axis=0)
    if (floors > meter.left + 1e-9 * floors).any():
        raise ValueError(
            f"the quota has {meter.left.tolist()} left in this period, but the floor takes "
            f"{floors.tolist()}"
        )
    reserve = setup.problem.menu.floor(meter.most_later_users, RESERVE_SPREADS)
    return np.asarray(np.maximum(meter.left - reserve, floors))


def _within(problem: Problem, user: User, wanted: Array, room: Array) -> tuple[Array, bool]:
    """What the user gets of `wanted`, and whether `room` cut it. Their cheapest is never cut."""
    menu, asked = user.menu, wanted[None]
    if menu.listed is None:  # The paper's case, for speed.
        amounts = np.minimum(wanted, room)
        return amounts, amounts.tobytes() != wanted.tobytes()
    whole = menu.grant(user.features, _HERE, asked, np.full(len(room), np.inf))
    if not np.count_nonzero(menu.price(whole) > room):
        return whole[0], False
    # A rounding error in the account must cost no level.
    granted = menu.grant(
        user.features, _HERE, whole, room + 1e-9 * problem.budget * ~menu.continuous
    )
    return granted[0], not np.array_equal(granted, whole)


def _equal_share(user: User, share: Array, saved: Array, number: int) -> Array:
    """As `uniform`: the share, or a dearer choice once enough has been saved for it."""
    caps = user.menu.highest(user.features, user.caps)
    room = np.minimum(share + np.maximum(saved, 0), caps)
    slot = user.features[None], caps[None], _HERE[None]
    return np.asarray(user.menu.equal_share(*slot, share[None, None], room, number)[0, 0])


def _open_to(user: User, wanted: Array, number: int) -> Array:
    """For a user with a menu of their own: `wanted`, or else their dearest for no more."""
    choice = user.menu.grant(user.features, _HERE, wanted[None], user.menu.top)[0]
    if np.array_equal(choice, wanted):
        return wanted
    return _equal_share(user, user.menu.price(wanted), np.zeros(1), number)
