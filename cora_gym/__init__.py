"""CORA: users arrive at an edge server, which gives them resources from a long-term budget.

Importing this package registers the environments with Gymnasium.
"""

import os

import gymnasium

from cora_gym._scenario import Scenario

__all__ = ["Scenario", "load_scenario"]


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The world that a scenario file describes, with its truth fitted to the file's log."""
    from cora_gym._logs import load_scenario as load

    return load(path)


_PRESETS = {
    "CORA-v0": "gaussian",
    "CORA-YouTube-v0": "youtube",
    "CORA-Hetero-v0": "hetero",
    "CORA-Edge-v0": "edge",
    "CORA-Drift-v0": "drift",
}

for _id, _preset in _PRESETS.items():
    gymnasium.register(
        _id,
        entry_point="cora_gym._env:CoraEnv",
        vector_entry_point="cora_gym._vector_env:CoraVectorEnv",
        kwargs={"preset": _preset},
        # The environment checks its own input and the order of calls.
        order_enforce=False,
        disable_env_checker=True,
    )
