"""Who comes next? Always a newcomer: the users of a batch of trials, drawn a block at a time.

Each trial has its own generators, and a block's length depends on the scenario alone. So a trial
sees the same users whatever the actions are, and whichever trials it is batched with.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from cora_gym.core.answers import ABSENT, SILENT, Answers
from cora_gym.core.sampling import Users, check_users, draw_history, draw_presence, draw_users
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array, require_memory
from cora_gym.utils.jit import deferred, non_allocating

_USERS_PER_BLOCK = 3000
_WINDOW_BYTES, _LEAST_WINDOW = 2**17, 8


def block_shape(scenario: Scenario) -> tuple[int, int, int]:
    size, resources = scenario._shape
    own_coefficients = size * resources if scenario._own_coefficients else 0
    slots = min(scenario.horizon, max(_USERS_PER_BLOCK // scenario.users_per_slot, 1))
    return slots, scenario.users_per_slot, 1 + size + resources + own_coefficients


def bytes_per_trial(scenario: Scenario) -> int:
    """The memory that an environment needs for each of its trials."""
    slots, places, width = block_shape(scenario)
    pending = min(scenario.feedback_delay, scenario.horizon) * places
    return 8 * (slots * places + 2 * scenario.history + pending) * width + 2000


class Streams:
    """Each trial's generators."""

    def __init__(self, scenario: Scenario, trials: int) -> None:
        require_memory(
            trials * bytes_per_trial(scenario),
            f"{trials:,} trial(s) at once, with a history of {scenario.history:,},",
        )
        self.scenario = scenario
        # The history and who answers have a stream of their own, so as not to shift the arrivals.
        self._streams: list[tuple[np.random.Generator, np.random.Generator]] = []

    @property
    def seeded(self) -> bool:
        return bool(self._streams)

    def seed(self, seeds: Sequence[int | None]) -> None:
        """A trial whose seed is None goes on with its generators, which it must have."""

        def stream(seed: int, purpose: int) -> np.random.Generator:
            sequence = np.random.SeedSequence(seed, spawn_key=(purpose,))
            return np.random.Generator(np.random.SFC64(sequence))

        self._streams = [
            self._streams[i] if seed is None else (stream(seed, 0), stream(seed, 1))
            for i, seed in enumerate(seeds)
        ]


class Arrivals(Streams):
    """`window[row, s, :, n]` is a user: draw, features (D), caps (K), then Z (D x K) if it varies.

    Users are drawn trial by trial, but a step reads them slot by slot. So a few slots at a time
    are transposed into the window, where a step finds its users side by side.
    """

    def __init__(self, scenario: Scenario, trials: int) -> None:
        super().__init__(scenario, trials)
        self._block = np.zeros((trials, *block_shape(scenario)))
        slots, places, width = block_shape(scenario)
        rows = min(max(_WINDOW_BYTES // self._block[:, 0].nbytes, _LEAST_WINDOW), slots)
        self.window = np.zeros((rows, places, width, trials))
        self.row = self._rows = 0  # The waiting users' row, and how many rows are filled.

    def history(self) -> tuple[Answers, dict[str, Array]]:
        """The earlier users' answers, and what else the info of a reset says of them."""
        return draw_history(self.scenario, [side for _, side in self._streams]), {}

    def start(self) -> None:
        """Bring the users of the first slot."""
        self._show(0)

    def advance(self, slot: int) -> None:
        """Bring the users of the next slot, whose number this is."""
        self.row += 1
        if self.row == self._rows:
            self._show(slot)

    @property
    def draws(self) -> Array:
        """The waiting users' luck, (N, S)."""
        return self.window[self.row, :, 0].T

    def waiting(self) -> Users:
        """Views of their features, their true Z and their caps, each beginning with (N, S)."""
        (size, resources), slot = self.scenario._shape, self.window[self.row].transpose(2, 0, 1)
        caps = slot[..., 1 + size : 1 + size + resources]
        return Users(slot[..., 1 : 1 + size], self.coefficients(), caps)

    def coefficients(self) -> Array:
        """The waiting users' true Z: (D, K) if they share it, and else (N, S, D, K)."""
        if not self.scenario._own_coefficients:
            return self.scenario._shared_coefficients
        size, resources = self.scenario._shape
        own = self.window[self.row, :, 1 + size + resources :].transpose(2, 0, 1)
        return np.reshape(own, (*own.shape[:2], size, resources))

    def _show(self, slot: int) -> None:
        """Fill the window with the users from `slot` on."""
        length = self._block.shape[1]
        if (first := slot % length) == 0:
            self._draw(slot)
        self.row, self._rows = 0, min(len(self.window), length - first)
        _transpose(self._block.reshape(len(self._block), -1), first, self._rows, self.window)

    def _draw(self, slot: int) -> None:
        """Fill the block with the users from `slot` on."""
        scenario, (_, length, places, width) = self.scenario, self._block.shape
        slots = min(length, scenario.horizon - slot)
        count = slots * places
        progress = (slot + np.arange(slots)) / scenario.horizon
        user_progress = progress.repeat(places)
        pack = packer(*scenario._shape, scenario._own_coefficients)
        blocks = self._block.reshape(len(self._block), -1, width)
        for block, (rng, side) in zip(blocks, self._streams, strict=True):
            users = draw_users(scenario, rng, count, user_progress)
            draws = rng.random(count)
            if scenario.feedback_rate < 1:
                draws[side.random(count) >= scenario.feedback_rate] = SILENT
            if scenario.arrivals is not None:
                draws[~draw_presence(scenario, rng, slots, progress).ravel()] = ABSENT
            if not pack(draws, *users, block):
                check_users(users)


def _transpose_in_numpy(block: Array, first: int, rows: int, window: Array) -> None:
    window[:rows] = block.T.reshape(-1, *window.shape[1:])[first : first + rows]


@deferred(_transpose_in_numpy)
@non_allocating
def _transpose(block: Array, first: int, rows: int, window: Array) -> None:
    trials, per_row = len(block), window[0].size // len(block)
    flat, start, index = window.reshape(-1), first * per_row, np.uint64  # It needs no sign test.
    for group in range(0, trials - 7, 8):  # Eight trials fill a cache line.
        for i in range(rows * per_row):
            for n in range(8):
                flat[index(i * trials + group + n)] = block[index(group + n), index(start + i)]
    for n in range(trials - trials % 8, trials):
        for i in range(rows * per_row):
            flat[i * trials + n] = block[n, start + i]


def _pack_in_numpy(
    draws: Array, features: Array, coefficients: Array, caps: Array, rows: Array
) -> bool:
    own = coefficients.reshape(len(coefficients), -1)
    parts = [draws[:, None], features, caps * (draws != ABSENT)[:, None]]
    parts += [own] if rows.shape[1] > 1 + features.shape[1] + caps.shape[1] else []
    return bool(np.isfinite(np.concatenate(parts, 1, rows[: len(draws)])).all() & (caps >= 0).all())


@cache
def packer(D: int, K: int, own_z: bool) -> Callable[..., bool]:
    @deferred(_pack_in_numpy)
    @non_allocating
    def pack(draws: Array, features: Array, coefficients: Array, caps: Array, rows: Array) -> bool:
        """Lay each user's numbers side by side, as a step reads them. False if one is invalid."""
        valid = True
        flat, x, most, width = rows.flat, features.flat, caps.flat, 1 + D + K + D * K * own_z
        for i in range(len(draws)):
            flat[i * width] = draws[i]
            for d in range(D):
                flat[i * width + 1 + d] = value = x[i * D + d]
                valid &= abs(value) < np.inf
            for k in range(K):
                value = most[i * K + k]
                flat[i * width + 1 + D + k] = value if draws[i] != ABSENT else 0.0
                valid &= (value >= 0) & (value < np.inf)
            for j in range(D * K * own_z):
                flat[i * width + 1 + D + K + j] = value = coefficients.flat[i * D * K + j]
                valid &= abs(value) < np.inf
        return valid

    return pack
