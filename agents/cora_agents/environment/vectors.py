"""Gymnasium's sync and async vectors, whose members need not be alike or end together."""

import pickle
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from cora_gym.core.menu import Menu


def attributes(env: Any, name: str) -> Sequence[Any]:
    """An attribute of each member, through any wrappers. A native environment is one member."""
    inner = getattr(env, "unwrapped", None)
    if isinstance(inner, SyncVectorEnv | AsyncVectorEnv):
        return inner.get_attr(name)
    return [getattr(inner, name, None)]


def difference(env: Any, *, truth: bool = False) -> str | None:
    """What the members differ in, if in anything. The scenario counts only if `truth` does."""
    first, *others = attributes(env, "problem")
    if not others:
        return None
    for other in others:
        for name in (field.name for field in fields(first)):
            if not _same(getattr(first, name), getattr(other, name)):
                return name if name in ("budget", "horizon", "theta") else "scenario or settings"
    if len({getattr(spec, "max_episode_steps", None) for spec in attributes(env, "spec")}) > 1:
        return "max_episode_steps"
    scenarios = attributes(env, "scenario")
    if len({scenario.history for scenario in scenarios}) > 1:
        return "history"
    return "scenario" if truth and len(set(map(pickle.dumps, scenarios))) > 1 else None


def _same(own: Any, theirs: Any) -> bool:
    if not (isinstance(own, Menu) or isinstance(theirs, Menu)):
        return np.array_equal(own, theirs)
    if type(own) is not type(theirs):
        return False
    first, second = own.to_record(), theirs.to_record()
    return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
