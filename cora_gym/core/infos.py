"""The info of a vector environment, where `_key` says which trials have `key`."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from cora_gym.core.outcome import KINDS
from cora_gym.utils.checks import Array

Info = dict[str, Any]
TRUTH_KEYS = tuple(kind.expected_key for kind in KINDS.values())  # For scoring, never an agent.

# The keys of an info, and the columns of a comparison or a plan. Metrics need other names.
RESERVED = {
    *("features", "features_after", "allocation", "option", "new", "answered", "answered_features"),
    *("queue", "cost", "resource_costs", "final_obs", "final_info", "episode", *KINDS, *TRUTH_KEYS),
    *("agent", "budget", "seed", "spend", "samples", "bound", "trials", "no_resource"),
    *("complaint_rate", "mean_rating", "mean_outcome", "gap_closed", "ci", "gap"),
    *("total", "floor", "no_overlap", "flat_level"),
}


def with_masks(info: Info, everyone: Array) -> Info:
    """Mark all the keys as held by all the trials."""
    info.update(dict.fromkeys(_masks(*info), everyone.copy()))
    return info


def split(info: Info, trials: int) -> list[Info]:
    """The info of each trial, as a single environment gives it."""
    parts: list[Info] = [{} for _ in range(trials)]
    for key, value in info.items():
        if key.startswith("_") and key[1:] in info:
            continue
        values = split(value, trials) if isinstance(value, dict) else value
        mask = info.get("_" + key)
        held: Iterable[bool] = [True] * trials if mask is None else np.asarray(mask).tolist()
        for part, each, has in zip(parts, values, held, strict=True):
            if has:
                part[key] = each
    return parts


@cache
def _masks(*keys: str) -> tuple[str, ...]:
    return tuple("_" + key for key in keys)
