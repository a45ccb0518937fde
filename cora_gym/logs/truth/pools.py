"""Logged outcomes in groups, from which a draw picks one."""

import numpy as np

from cora_gym.utils.checks import Array


class Pools:
    """`values`, (m,), holds one pool after another, and `sizes`, (P,), says how large each is."""

    def __init__(self, values: Array, sizes: Array) -> None:
        self._values, self._sizes, self._starts = values, sizes, np.cumsum(sizes) - sizes
        pool = np.repeat(np.arange(len(sizes)), sizes)
        self.means = np.bincount(pool, values, len(sizes)) / np.maximum(sizes, 1)

    def draw(self, pools: Array, draws: Array) -> Array:
        """A value from each of these pools, for draws from U[0, 1)."""
        sizes = self._sizes[pools]
        places = np.minimum((draws * sizes).astype(int), sizes - 1)
        return np.asarray(self._values[self._starts[pools] + places])
