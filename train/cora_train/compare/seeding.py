"""The generators that a user's agent may draw from without being handed them."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

_STREAM = 0x5EED  # Keeps these apart from the environment's and the agent's own streams.


@contextmanager
def seeded(seed: int, space: Any) -> Iterator[None]:
    """Seed `space`, and the global generators of Python, NumPy and torch until the block ends."""
    seeds = np.random.SeedSequence(seed, spawn_key=(_STREAM,)).generate_state(4).tolist()
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seeds[0])
        np.random.seed(seeds[1])  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seeds[2])
        space.seed(seeds[3])
        yield
