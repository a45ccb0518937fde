"""One place of a world with listed states, as a Markov decision process that can be solved exactly.

With prices in place of the limits, the places no longer depend on each other. That is the
Lagrangian relaxation of a weakly coupled process (Hawkins, 2003; Adelman and Mersereau, 2008).
"""

from typing import Any, NamedTuple

import numpy as np

from cora_gym.core import sampling, transition
from cora_gym.core.menu import ListedMenu
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

MOST_PAIRS = 500_000  # Of a state and a choice.
_NEWCOMERS = 2**19
# The chances of the next states are counted over Sobol points of the noise: so many in all, and
# for each state within these powers of 2.
_POINTS, _POWERS, _POINTS_AT_ONCE = 2**24, (7, 16), 2**18
_SETTLED = 1e-6
_CYCLE = 10_080  # Slots. The usual periods divide it. A longer episode gets two such cycles.


class Solution(NamedTuple):
    """For the best policy at some prices. Means are over the slots of an episode."""

    loss: float
    spend: Array  # (K,)
    values: Array  # (P,): the loss and price to come from each post-decision state, less a constant


class Place:
    """It has the M states that a user can reach, and the P in which a choice can leave them.

    Attributes:
        after: (P, D), the features in the post-decision states.
    """

    def __init__(self, scenario: Scenario, goal: Outcome, slot_cap: Array) -> None:
        from scipy import sparse

        assert isinstance(scenario._menu, ListedMenu)
        self._scenario, self._menu, self._slot_cap = scenario, scenario._menu, slot_cap
        self._rng, listed = np.random.default_rng(0x57A7E), scenario.states
        pairs = listed.count * len(self._menu.listed)
        self._points = _sobol(int(np.clip(np.log2(_POINTS / pairs), *_POWERS)))
        arriving = transition.newcomers(scenario, self._rng, _NEWCOMERS, 0.0)
        counts = np.bincount(listed.numbers("users", arriving), minlength=listed.count)

        # Breadth first, since a combination that nobody reaches may have no valid transition.
        known: dict[bytes, int] = {}
        fresh, reached = np.flatnonzero(counts), np.append(counts > 0, True)
        rounds, moves = [], []
        while len(fresh):
            leads, allowed, cheapest, after = self._choices(fresh, known)
            rounds.append((fresh, leads, allowed, cheapest, after))
            moves.append(self._moves(after))
            following = np.unique(moves[-1].indices)
            fresh = following[~reached[following]]
            reached[fresh] = True
        states, *parts = map(np.concatenate, zip(*rounds, strict=True))
        self._leads, self._allowed, self._cheapest, self.after = parts
        chances = sparse.vstack(moves, "csr")
        self._staying, self._leaving = chances[:, states], chances[:, [-1]].toarray()
        self._first = counts[states] / _NEWCOMERS
        self._sizes = np.append(1.0, self._menu.top)  # Of a loss, and of each spend.
        self._losses = goal.loss(sampling.expected(scenario, goal, self.after))

    @property
    def largest_gain(self) -> float:
        return float(np.ptp(self._losses))

    def solve(self, prices: Array | None, horizon: int) -> Solution:
        """By backward induction. With no `prices`, everyone gets their cheapest choice.

        Once each further slot adds the same in every state, the rest follows without a sweep. The
        least that it adds in any state is taken, so the loss errs low (Odoni, 1969). If that never
        comes, as in a periodic chain, the mean slot of a long cycle stands in for the last.
        """
        menu, states = self._menu, np.arange(len(self._leads))
        weights = np.append(1.0, np.zeros(menu.prices.shape[1]) if prices is None else prices)
        paid = np.where(self._allowed, menu.prices @ weights[1:], np.inf)
        totals = np.zeros((len(states), len(weights)))  # The loss to come, and each spend.
        slots = 0
        while slots < min(horizon, 2 * _CYCLE):
            slots += 1
            ahead = self._staying @ totals + self._leaving * (self._first @ totals)
            ahead[:, 0] += self._losses
            values = ahead @ weights
            picks = (
                self._cheapest if prices is None else (values[self._leads] + paid).argmin(axis=1)
            )
            before, totals = totals, ahead[self._leads[states, picks]]
            totals[:, 1:] += menu.prices[picks]
            added = totals - before
            if (np.ptp(added, axis=0) <= _SETTLED * self._sizes).all():
                break
            if slots == _CYCLE:
                halfway = totals
            elif slots == 2 * _CYCLE:
                added = (totals - halfway) / _CYCLE
        each_slot = self._first @ added
        if prices is not None:  # The cheapest choices are a reference, and no bound.
            each_slot[0] += (added @ weights).min() - each_slot @ weights
        means = (self._first @ totals + (horizon - slots) * each_slot) / horizon
        return Solution(float(means[0]), means[1:], values - values.min())

    def _choices(self, numbers: Array, known: dict[bytes, int]) -> tuple[Array, ...]:
        """Where each choice leads from these states, which are allowed, and the cheapest.

        Last come the features of the post-decision states that were not `known` before.
        """
        scenario, menu = self._scenario, self._menu
        users = sampling.check_users(
            transition.waiting(scenario, scenario.states.features(numbers), "states")
        )
        allowed, cheapest = menu.offer(users.features, np.minimum(users.caps, self._slot_cap))
        # The truth may be undefined beyond a user's caps.
        choices = np.where(allowed[..., None], menu.listed, menu.listed[cheapest, None])
        features = users.features[:, None].repeat(len(menu.listed), axis=1)
        after = sampling.serve(scenario, features, users.coefficients[:, None], choices)
        after = after.reshape(allowed.size, -1) + 0.0  # Adding 0 turns -0 into 0.
        count = len(known)
        leads = np.array([known.setdefault(row.tobytes(), len(known)) for row in after])
        distinct, rows = np.unique(leads, return_index=True)
        return leads.reshape(allowed.shape), allowed, cheapest, after[rows[distinct >= count]]

    def _moves(self, after: Array) -> Any:
        """The chance of each listed state next, and last that of leaving, as a sparse matrix."""
        from scipy import sparse

        scenario, (count, _) = self._scenario, self._points.shape
        gone = scenario.states.count
        chances = sampling.expected(scenario, YES_NO, after) if len(after) else np.zeros(0)
        complained, rows = np.nonzero([chances < 1, chances > 0])
        weights = np.where(complained, chances[rows], 1 - chances[rows]) / count
        parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for start in range(0, len(rows), step := max(_POINTS_AT_ONCE // count, 1)):
            some = slice(start, start + step)
            # Each state shifts the points by its own amount, so that their errors average out.
            noise = self._points + self._rng.random((len(rows[some]), 1, transition.NOISES))
            noise = (noise - (noise >= 1)).reshape(-1, transition.NOISES)
            given = after[rows[some]].repeat(count, axis=0), complained[some].repeat(count) > 0
            features, stays = transition.follow(scenario, *given, noise)
            following = np.full(len(stays), gone)
            following[stays] = scenario.states.numbers("transition", features[stays])
            pairs, times = np.unique(
                np.arange(len(rows))[some].repeat(count) * (gone + 1) + following,
                return_counts=True,
            )
            case, column = np.divmod(pairs, gone + 1)
            parts.append((times * weights[case], rows[case], column))
        values, row, column = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (row, column)), (len(after), gone + 1))


def _sobol(power: int) -> Array:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(transition.NOISES, scramble=False).random_base2(power))
