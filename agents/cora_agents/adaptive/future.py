"""Where users stay: what a decision does to later slots, by fitted value iteration.

A post-decision state z is a user's features after their allocation. Its value W(z) is the loss and
the price that its place is still to cost. Each transition that was seen, from z to the next user x
of that place, is a sample of Bellman's equation (Ernst, Geurts and Wehenkel, 2005):

    W(z) = discount x E[the least, over x's choices, of price + loss(z') + W(z')]

Here z' is where the choice leaves x. W is linear in random ReLU features of z and its loss, and
each sweep fits it to the samples by ridge regression. The transition itself is never modelled.
"""

import numpy as np

from cora_agents.adaptive.effects.linear import LinearEffect
from cora_agents.adaptive.exogenous import ExogenousPart, find_exogenous
from cora_agents.adaptive.relu import hidden_units, random_layer
from cora_agents.planning.slots import Model, Slots
from cora_gym import Problem
from cora_gym.core.menu import ListedMenu
from cora_gym.utils.checks import Array
from cora_gym.utils.threads import one_thread

_DISCOUNT, _SWEEPS = 0.995, 80  # A fit's sweeps start from the values of the last.
_EXOGENOUS_DECAY = 0.15  # In each slot, of the part of a value that no decision can change.
_UNITS, _RIDGE = 200, 3.0
_CAPACITY, _MOST_POINTS = 16_000, 30_000  # The transitions kept, and the next states valued.
_FIRST_FIT, _GROWTH, _LONGEST_WAIT = 64, 0.25, 1200  # In transitions.
_EXPLORING, _EXPLORING_FADES = 0.3, 1000  # The first chance, and the users after which it is half.
_MOST_LISTED, _SAMPLED = 16, 7  # With more choices than the first, a sweep tries so many.


class Future:
    """Its arrays have a leading axis of trials."""

    def __init__(self, problem: Problem, effect: LinearEffect, seeds: Array) -> None:
        self._problem, self._effect, self._seeds = problem, effect, seeds
        (places, size, resources), trials = problem.shape, len(seeds)
        self._short_menu: ListedMenu | None = None  # if a sweep can try all its choices
        if isinstance(menu := problem.menu, ListedMenu) and len(menu.listed) <= _MOST_LISTED:
            self._short_menu = None if menu.continuous.any() else menu
        # A ring of transitions: z, and then the next user's features, Z and caps.
        shapes = (size,), (size,), (size, resources), (resources,)
        slots = max(_CAPACITY // places, 1)
        self._ring = [np.zeros((trials, slots, places, *shape)) for shape in shapes]
        self._slots, self._due = 0, float(_FIRST_FIT)
        self._after: Array | None = None
        # Inputs are a state's standardised features, its loss, and 1.
        self._layers = np.zeros((trials, size + 2, _UNITS), np.float32)
        self._weights = np.zeros((trials, _UNITS, 1), np.float32)

    def leave(self, after: Array) -> None:
        """Where a slot has left its users, (N, S, D)."""
        self._after = after.copy()

    def meet(self, slots: Slots) -> None:
        """The users of the slot after that."""
        if self._after is not None:
            for ring, part in zip(self._ring, (self._after, *slots[:3]), strict=True):
                ring[:, self._slots % ring.shape[1]] = part
            self._slots, self._after = self._slots + 1, None

    def losses(self, model: Model, points: Array, trials: Array) -> Array:
        """This slot's loss at (m, P, D) points, which `model` gives, plus their value."""
        losses = model(points, trials)
        hidden = hidden_units(self._inputs(points, losses), self._layers[trials])
        return np.asarray(losses + (hidden @ self._weights[trials])[..., 0])

    def explore(self, slots: Slots, choices: Array, scarcity: Array) -> Array:
        """While budget goes unspent, some users get a random choice in place of their cheapest.

        Otherwise no transition would show the worth of a choice that pays only later.
        """
        menu, (_, places, resources) = self._problem.menu, slots.caps.shape
        users = self._slots * places + np.arange(places)
        # Weyl sequences, so that a trial is the same in any batch.
        draws = np.outer(users, np.exp(1 / np.arange(1, 2 + resources))) % 1
        chances = _EXPLORING / (1 + users / _EXPLORING_FADES) * (1 - scarcity[:, None])
        if not (drawn := draws[:, 0] < chances).any():
            return choices
        drawn &= (choices == menu.cheapest(slots.features)).all(axis=2)
        picks = np.broadcast_to(draws[:, 1:], slots.caps.shape)
        return np.where(drawn[..., None], menu.random(slots.features, slots.caps, picks), choices)

    def refit(self, model: Model, prices: Array) -> None:
        """If enough transitions have come since the last fit. `prices` are (N, K)."""
        if (seen := self._slots * self._problem.places) >= self._due:
            self._due = seen + min(_GROWTH * seen, _LONGEST_WAIT)
            with one_thread():
                for n, own in enumerate(prices):
                    self._fit(n, model, own)

    def _fit(self, n: int, model: Model, prices: Array) -> None:
        rng = np.random.default_rng([self._seeds[n], self._slots])
        states, users, following = self._transitions(n)
        choices = self._choices(users, rng)
        ahead = self._effect.after(self._problem.menu, users, choices, n).reshape(
            -1, states.shape[1]
        )
        # Users often repeat a state. Each is valued once, and counted as often as it was seen.
        rows, start = _distinct(states)
        here, there = (
            self._inputs(points, model(points[None], np.array([n]))[0])
            for points in (states[rows], ahead)
        )
        costs = there[:, -2].reshape(len(choices), -1) + self._problem.menu.price(choices) @ prices
        values = (hidden_units(there, self._layers[n]) @ self._weights[n])[:, 0]

        self._layers[n] = layer = random_layer(here[start], _UNITS, rng)
        counts = np.bincount(start).astype(np.float32)
        design, design_ahead = hidden_units(here, layer), hidden_units(there, layer)
        mean = counts @ design / len(start)  # Values are relative: they average to 0.
        design, design_ahead = design - mean, design_ahead - mean
        inverse = np.linalg.inv((design.T * counts) @ design + _RIDGE * np.eye(_UNITS))
        x = users.features[:, 0]
        unmoved = (ahead.reshape(len(x), -1, x.shape[1]) == x[:, None]).all(axis=(0, 1))
        confounded = bool(self._problem.hidden_features)
        exogenous = find_exogenous(states, x[following], unmoved, design[start], confounded, rng)
        luck = ExogenousPart(x[:, exogenous], np.bincount(following), rng)
        for _ in range(_SWEEPS):
            best = (costs + values.reshape(costs.shape)).min(axis=1)
            targets = _DISCOUNT * (best - _EXOGENOUS_DECAY * luck.of(best))[following]
            totals = np.bincount(start, targets - targets.mean()).astype(np.float32)
            weights = (inverse @ (totals @ design)).astype(np.float32)
            fitted = design @ weights
            # Beyond the states that were seen, a value could run away from sweep to sweep.
            values = (design_ahead @ weights).clip(fitted.min(), fitted.max())
        weights[0] -= mean @ weights
        self._weights[n, :, 0] = weights

    def _transitions(self, n: int) -> tuple[Array, Slots, Array]:
        """Recent z; the distinct next users, as slots of one place; and who follows each z."""
        order = np.arange(max(self._slots - self._ring[0].shape[1], 0), self._slots)[::-1]
        rows = order % self._ring[0].shape[1]
        states, *users = (ring[n, rows].reshape(-1, *ring.shape[3:]) for ring in self._ring)
        first, following = _distinct(_rows(users))
        tried = 1 + _SAMPLED if self._short_menu is None else len(self._short_menu.listed)
        if len(first) > (most := _MOST_POINTS // tried):
            kept = np.sort(first)[most]
            states, users = states[:kept], [part[:kept] for part in users]
            first, following = _distinct(_rows(users))
        features, coefficients, caps = (part[first, None] for part in users)
        caps = np.minimum(caps, self._problem.slot_cap)
        return (
            states,
            Slots(features, coefficients, caps, np.ones((len(first), 1), bool)),
            following,
        )

    def _choices(self, users: Slots, rng: np.random.Generator) -> Array:
        """Those that a sweep tries for each user, (n, C, W): all, or the cheapest and a sample."""
        menu, features, caps = self._problem.menu, users.features, users.caps
        if (short := self._short_menu) is not None:
            allowed, cheapest = short.offer(features[:, 0], caps[:, 0])
            return np.where(allowed[..., None], short.listed, short.listed[cheapest, None])
        strata = np.arange(_SAMPLED)[:, None] + rng.random((len(caps), _SAMPLED, caps.shape[2]))
        draws = rng.permuted(strata, axis=1) / _SAMPLED  # A Latin hypercube.
        features, caps = (part.repeat(_SAMPLED, axis=1) for part in (features, caps))
        # Small amounts are tried more often, since a cap is usually far above what pays.
        asked = menu.random(features, caps, draws**2 if menu.ordered else draws)
        unlimited = np.full(caps.shape[2], np.inf)
        granted = menu.grant(features, np.ones(caps.shape[:2], bool), asked, unlimited)
        return np.concatenate([menu.cheapest(users.features), granted], axis=1)

    def _inputs(self, points: Array, losses: Array) -> Array:
        inputs = np.empty((*losses.shape, points.shape[-1] + 2), np.float32)
        inputs[..., :-2] = (points - self._problem.feature_center) / self._problem.feature_scale
        inputs[..., -2], inputs[..., -1] = losses, 1.0
        return inputs


def _rows(parts: list[Array]) -> Array:
    return np.column_stack([part.reshape(len(part), -1) for part in parts])


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The first of each kind of row, and which kind each row is."""
    keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first, which
