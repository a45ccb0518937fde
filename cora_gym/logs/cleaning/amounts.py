"""The amounts of each resource that a log allows: its levels, floor and cap."""

import shlex
from dataclasses import replace
from itertools import combinations

import numpy as np

from cora_gym.logs.log import Log, edge_caps
from cora_gym.logs.spec.resources import Resource
from cora_gym.utils.checks import Array


def with_amounts(log: Log, resources: dict[str, Resource]) -> Log:
    """The log with its levels and floor, and with the caps that were left open."""
    levels, floor, cap = [], np.zeros(len(resources)), log.cap.copy()
    for k, (name, resource) in enumerate(resources.items()):
        allowed = None if resource.levels is None else np.array(resource.levels)
        if (d := log.sets[k]) is None:
            if np.isinf(cap[k]):
                cap[k] = _widest(log, k) if allowed is None else allowed[-1]
            least = 0.0 if allowed is None else allowed[0]
        else:
            logged = np.unique(log.features[:, d])
            allowed = _levels(name, resource, logged, measured=log.truth == "measured")
            ends = logged if allowed is None else allowed
            least = floor[k] = ends[0]
            cap[k] = ends[-1] if np.isinf(cap[k]) else cap[k]
            _check_floor(name, resource, least)
        if cap[k] < least:
            raise ValueError(
                f"the cap of {name!r}, {cap[k]:.10g}, is below its lowest level, {least:.10g}"
            )
        levels.append(allowed)
    notes = (*log.notes, *_exclusive(log))
    return replace(log, levels=tuple(levels), floor=floor, cap=cap, notes=notes)


def _exclusive(log: Log) -> list[str]:
    """A note if two resources are hardly ever given together, like the arms of a trial."""
    own = dict(zip(log.resource_names, abs(log.coefficients).argmax(axis=0), strict=True))
    given = {name: log.features[:, d] > log.lower[d] for name, d in own.items()}
    for a, b in combinations(own, 2):
        both, by_chance = (given[a] & given[b]).sum(), given[a].mean() * given[b].sum()
        if by_chance >= 10 and both <= by_chance / 50:
            columns = {name: log.feature_names[d] for name, d in own.items()}
            flags = ["--options", ",".join(dict.fromkeys(columns.values()))]
            for name, column in columns.items():
                flags += ["--price", f"{name}={column}"]
            return [
                f"{a!r} and {b!r} seem to exclude each other: {both:,} of {len(given[a]):,} rows "
                "have both above their lowest levels. As two resources they can go to one user, "
                "so the baseline, the bound and an agent's gain mislead. If a user gets one or the "
                f"other, use {shlex.join(flags)} in place of --sets, --resource and --levels (in a "
                "scenario file, `options` and `price`)"
            ]
    return []


def _widest(log: Log, k: int) -> float:
    """The most of a top-up that any row can take within the log's range."""
    most = edge_caps(log.features, log.coefficients[:, [k]], log.cap[[k]], log.lower, log.upper)
    return float(f"{most.max():.12g}") if np.isfinite(most.max()) else 0.0


def _levels(name: str, resource: Resource, logged: Array, *, measured: bool) -> Array | None:
    if resource.levels is None:
        return logged if measured else None
    levels = []
    for level in resource.levels:
        nearest = logged[np.argmin(abs(logged - level))]
        if np.isclose(level, nearest, 1e-9, 0):  # A log may hold 0.30000000000000004 for 0.3.
            level = nearest
        elif measured:
            raise ValueError(
                f"{name!r} has the level {level:.10g}, at which {resource.sets!r} was never "
                f"measured; the nearest is {nearest:.10g}"
            )
        elif not logged[0] <= level <= logged[-1]:
            raise ValueError(
                f"{name!r} has the level {level:.10g}, but {resource.sets!r} runs from "
                f"{logged[0]:.10g} to {logged[-1]:.10g}, and the log shows nothing outside that"
            )
        levels.append(level)
    return np.unique(levels)


def _check_floor(name: str, resource: Resource, floor: float) -> None:
    if floor < 0:
        raise ValueError(
            f"{name!r} sets {resource.sets!r}, which goes down to {floor:.10g}, but an amount "
            'cannot be negative; if that value means "not measured", declare it in `missing`'
        )
    if resource.budget < floor:
        raise ValueError(
            f"the budget of {name!r}, {resource.budget:.10g}, is below its lowest level, "
            f"{floor:.10g}; with `sets`, the budget is the mean total level and not a top-up"
        )
