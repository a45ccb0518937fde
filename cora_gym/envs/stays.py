"""Who comes next? The same user, changed; or after a user who leaves, a newcomer.

Each place of each slot has its own luck and its own newcomer, whether or not they are needed. So
no action changes what a later slot draws.
"""

from typing import Any, NamedTuple

import numpy as np

from cora_gym.core import transition
from cora_gym.core.answers import SILENT, Answers, complains
from cora_gym.core.sampling import Users, check_users
from cora_gym.core.scenario import Scenario
from cora_gym.core.transition import NOISES
from cora_gym.envs.arrivals import Streams, block_shape, packer
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import deferred, inline, non_allocating

_ROWS = NOISES + 2  # Of a slot's luck: the noise, the answer, and whether a user answers at all.
# Those of SplitMix64 (Steele, Lea and Flood, 2014).
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31), np.uint64(11)


class Slot(NamedTuple):
    """The N x S users of a slot."""

    users: Users
    draws: Array  # (N x S,): the luck of the answers, those that never come included
    records: Array  # (N x S, width), as in `Arrivals.window`
    new: Array  # (N x S,)


class Stays(Streams):
    """It stands in for `Arrivals`, with a window of one slot."""

    row = 0

    def __init__(self, scenario: Scenario, trials: int) -> None:
        super().__init__(scenario, trials)
        slots, places, self._width = block_shape(scenario)
        self._lead = trials, places
        self._same_caps = isinstance(scenario.caps, np.ndarray)  # They are then worked out once.
        self._caps: Array | None = None
        self._newcomers = np.zeros((trials, slots, places, scenario._own_features))

    @property
    def window(self) -> Array:
        return self._now.records.reshape(1, *self._lead, -1).transpose(0, 2, 3, 1)

    @property
    def draws(self) -> Array:
        return self._now.records[:, 0].reshape(self._lead)

    @property
    def new(self) -> Array:
        """Which of the waiting users are in their first slot, (N, S)."""
        return self._now.new.reshape(self._lead)

    def waiting(self) -> Users:
        features, _, caps = self._now.users
        lead = *self._lead, -1
        return Users(features.reshape(lead), self.coefficients(), caps.reshape(lead))

    def coefficients(self) -> Array:
        if not self.scenario._own_coefficients:
            return self.scenario._shared_coefficients
        return self._now.users.coefficients.reshape(*self._lead, *self.scenario._shape)

    def history(self) -> tuple[Answers, dict[str, Array]]:
        answers, new = transition.draw_stays(self.scenario, [side for _, side in self._streams])
        return answers, {"history_new": new}

    def start(self) -> None:
        self._keys = np.array([rng.integers(2**63) for rng, _ in self._streams], np.uint64)
        self._block = -1
        users = self._newcomers[:, 0].reshape(-1, self._newcomers.shape[3])
        self._now = self._slot(0, users.copy(), np.ones(len(users), bool))

    def prepare(self, slot: int, after: Array, chances: Array) -> None:
        """Find the users of `slot` from where the present ones are, (N x S, D). It may raise."""
        complained = complains(self._now.draws, chances)
        noise = np.empty((NOISES, len(after)))  # Anew for each call, which may edit it and fail.
        _uniforms(self._keys, (slot - 1) * _ROWS, noise)
        features, stays = transition.follow(self.scenario, after, complained, noise.T)
        self._next = self._slot(slot, features.copy(), ~stays)

    def advance(self, slot: int) -> None:
        self._now = self._next

    def _slot(self, slot: int, features: Array, new: Array) -> Slot:
        scenario, (trials, places) = self.scenario, self._lead
        arriving = np.flatnonzero(new)
        features[arriving] = self._newcomers_of(slot)[arriving // places, arriving % places]
        source = "transition or users" if slot else "users"
        users = transition.waiting(scenario, features, source, self._caps)
        self._caps = users.caps if self._same_caps else None
        everyone_answers = scenario.feedback_rate == 1
        luck = np.empty((1 if everyone_answers else 2, trials * places))
        _uniforms(self._keys, slot * _ROWS + NOISES, luck)
        draws = luck[0]
        if not everyone_answers:
            draws = np.where(luck[1] < scenario.feedback_rate, draws, SILENT)
        records = np.empty((len(draws), self._width))
        if not packer(*scenario._shape, scenario._own_coefficients)(draws, *users, records):
            check_users(users)
        return Slot(users, luck[0], records, new)

    def _newcomers_of(self, slot: int) -> Array:
        """(N, S, own features). They are drawn a block of slots at a time."""
        _, length, places, size = self._newcomers.shape
        if (block := slot // length) != self._block:
            progress = (block * length + np.arange(length)).repeat(places) / self.scenario.horizon
            progress = np.minimum(progress, 1.0)
            for own, (rng, _) in zip(self._newcomers, self._streams, strict=True):
                drawn = transition.newcomers(self.scenario, rng, len(progress), progress)
                own[:] = drawn.reshape(length, places, size)
            self._block = block
        return self._newcomers[:, slot % length]


@inline
def _uniform(key: Any, counter: Any) -> Any:
    """The `counter`-th output of SplitMix64 from the seed `key`, in [0, 1). It needs no state."""
    bits = key + counter * _GAMMA
    bits = (bits ^ (bits >> _SHIFTS[0])) * _MIX[0]
    bits = (bits ^ (bits >> _SHIFTS[1])) * _MIX[1]
    return np.int64((bits ^ (bits >> _SHIFTS[2])) >> _SHIFTS[3]) * 2.0**-53


def _uniforms_in_numpy(keys: Array, first_row: int, luck: Array) -> None:
    places = luck.shape[1] // len(keys)
    counters = (first_row + np.arange(len(luck)))[:, None] * places + np.arange(places)
    luck[:] = _uniform(keys[:, None], counters[:, None].astype(np.uint64)).reshape(luck.shape)


@deferred(_uniforms_in_numpy)
@non_allocating
def _uniforms(keys: Array, first_row: int, luck: Array) -> None:
    """Fill `luck`, (rows, N x S), from each trial's key. Rows count through the episode."""
    places = luck.shape[1] // len(keys)
    for row in range(len(luck)):
        first = (first_row + row) * places
        for n in range(len(keys)):
            for s in range(places):
                luck[row, n * places + s] = _uniform(keys[n], np.uint64(first + s))
