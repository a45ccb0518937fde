"""The users of a batch of trials, drawn a block of slots at a time.

Each trial has its own generators, and a block's length depends on the scenario alone. So a trial
sees the same users whatever the actions are, and whichever trials it is batched with.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from cora_gym._checks import Array, require_memory
from cora_gym._jit import kernel
from cora_gym._scenario import Scenario, check_users, draw_history, draw_presence, draw_users

# A user complains when their luck, U[0, 1), is under G. Two other values mark the special cases.
SILENT, ABSENT = 2.0, 3.0
_USERS_PER_BLOCK = 3000


def _block_shape(scenario: Scenario) -> tuple[int, int, int]:
    size, resources = scenario._shape
    own_coefficients = size * resources if callable(scenario.coefficients) else 0
    slots = min(scenario.horizon, max(_USERS_PER_BLOCK // scenario.users_per_slot, 1))
    return slots, scenario.users_per_slot, 1 + size + resources + own_coefficients


def bytes_per_trial(scenario: Scenario) -> int:
    """The memory that an environment needs for each of its trials."""
    slots, places, width = _block_shape(scenario)
    pending = min(scenario.feedback_delay, scenario.horizon) * places
    return 8 * (slots * places + 2 * scenario.history + pending) * width + 2000


class Arrivals:
    """`block[n, row, s]` is a user: luck, features (D), caps (K), then Z (D x K) if it varies."""

    def __init__(self, scenario: Scenario, trials: int) -> None:
        require_memory(
            trials * bytes_per_trial(scenario),
            f"{trials:,} trial(s) at once, with a history of {scenario.history:,},",
        )
        self.scenario = scenario
        self.block = np.zeros((trials, *_block_shape(scenario)))
        # The history and who answers have a stream of their own, so as not to shift the arrivals.
        self._streams: list[tuple[np.random.Generator, np.random.Generator]] = []

    @property
    def seeded(self) -> bool:
        return bool(self._streams)

    def seed(self, seeds: Sequence[int]) -> None:
        def stream(seed: int, purpose: int) -> np.random.Generator:
            sequence = np.random.SeedSequence(seed, spawn_key=(purpose,))
            return np.random.Generator(np.random.SFC64(sequence))

        self._streams = [(stream(seed, 0), stream(seed, 1)) for seed in seeds]

    def history(self) -> tuple[Array, Array]:
        """Features (N, I, D) and complaints (N, I)."""
        return draw_history(self.scenario, [side for _, side in self._streams])

    def draw(self, slot: int) -> None:
        """Fill the block with the users from `slot` on."""
        scenario, (_, length, places, width) = self.scenario, self.block.shape
        slots = min(length, scenario.horizon - slot)
        count = slots * places
        progress = (slot + np.arange(slots)) / scenario.horizon
        user_progress = progress.repeat(places)
        pack = _packer(*scenario._shape, callable(scenario.coefficients))
        blocks = self.block.reshape(len(self.block), -1, width)
        for block, (rng, side) in zip(blocks, self._streams, strict=True):
            users = draw_users(scenario, rng, count, user_progress)
            luck = rng.random(count)
            if scenario.feedback_rate < 1:
                luck[side.random(count) >= scenario.feedback_rate] = SILENT
            if scenario.arrivals is not None:
                luck[~draw_presence(scenario, rng, slots, progress).ravel()] = ABSENT
            if not pack(luck, *users, block):
                check_users(users)


@cache
def _packer(D: int, K: int, own_z: bool) -> Callable[..., bool]:
    @kernel
    def pack(luck: Array, features: Array, coefficients: Array, caps: Array, rows: Array) -> bool:
        """Lay each user's numbers side by side, as a step reads them. False if one is invalid."""
        valid = True
        for i in range(len(luck)):
            rows[i, 0] = luck[i]
            for d in range(D):
                rows[i, 1 + d] = features[i, d]
                valid &= abs(features[i, d]) < np.inf
            for k in range(K):
                rows[i, 1 + D + k] = caps[i, k] * (luck[i] != ABSENT)
                valid &= (caps[i, k] >= 0) & (caps[i, k] < np.inf)
            for d in range(D if own_z else 0):
                for k in range(K):
                    rows[i, 1 + D + K + d * K + k] = coefficients[i, d, k]
                    valid &= abs(coefficients[i, d, k]) < np.inf
        return valid

    return pack
