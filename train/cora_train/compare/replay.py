"""Playing agents' trials, and checking those of a user's agent by playing one of them alone.

If that trial ends as it did in an earlier run, the stored results hold. If it ends as it does among
the others, the trials are independent.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.caveats import CAVEAT, POOLS, VARIES, caveat_of, gravest
from cora_train.compare.trials import BATCH, Callback, batches, join, play, trial_pieces
from cora_train.compare.world_spec import WorldSpec
from cora_train.runner.earlier import keep_earlier
from cora_train.runner.folder import RECORD
from cora_train.runner.runner import ERROR, Piece, Result, Runner

_TITLE = "Checking by replay"
_ENDING, _CHANGES = "ending", "changes"


class Entry(NamedTuple):
    """An agent in a world."""

    spec: WorldSpec
    player: AgentSpec
    callback: Callable[[], Callback] | None = None


def play_checked(
    entries: Mapping[str, Entry],
    seeds: range,
    runner: Runner,
    *,
    at_once: int | None = None,
    around: Callable[[Piece], Piece] = lambda piece: piece,
    tables: Sequence[Path] = (),
) -> dict[str, Result]:
    """All trials of each entry as one result, or else its first that holds an error.

    Args:
        entries: by a name that says all that is known to fix the trials.
        around: wraps each piece of the trials.
        tables: the folder's files of results, besides those that `keep_earlier` knows.
    """
    unstored = replace(runner, folder=None)
    # The last trial of the first batch has had the most to gain from the others.
    checked = {
        name: batches(each.spec, each.player, seeds, at_once)[0][-1]
        for name, each in entries.items()
        if each.player.runs_own_code
    }
    pieces = {name: _replay(entries[name], seed) for name, seed in checked.items()}
    alone = unstored.run(pieces, _TITLE)
    _set_aside_if_changed(entries, checked, alone, runner, tables)

    groups = {}
    for name, (spec, player, callback) in entries.items():
        key = f"{name} {_changes(player, runner)} {_digest(alone[name])}" if name in alone else name
        groups[name] = trial_pieces(key, spec, player, seeds, at_once, callback)
    done = runner.run({k: around(p) for each in groups.values() for k, p in each.items()}, "Trials")
    results = {name: _joined([done[key] for key in keys]) for name, keys in groups.items()}

    for name, seed in checked.items():
        result, position = results[name], seeds.index(seed)
        if ERROR in result or _same(alone[name], _ending(result, position)):
            continue
        cause = VARIES
        if result[BATCH][position]:
            cause = _cause_in_a_batch(entries[name], seed, alone[name], unstored)
        result[CAVEAT] = np.full(len(seeds), gravest([cause, caveat_of(result)]))
        if cause == POOLS:
            result["samples"] = result["samples"] * result[BATCH]
        elif cause == VARIES and isinstance(entries[name].player.source, type):
            result["samples"] = np.full(len(seeds), np.nan)  # It may have had other trials' too.
    return results


def _cause_in_a_batch(entry: Entry, seed: int, alone: Result, runner: Runner) -> str:
    """No cause, if a batch only rounds differently or shares a seeded generator."""
    pieces = {f"beside {step}": _replay(entry, seed, step) for step in (0, 1, 2)}
    again, with_one, with_another = runner.run(pieces, _TITLE).values()
    if not _same(alone, again):
        return VARIES
    return "" if _same(with_one, with_another) else POOLS


def _replay(entry: Entry, seed: int, other: int = 0) -> Piece:
    """The trial with this seed: alone, or in a batch with that of the seed `seed + other`."""
    seeds = range(seed, seed + other + 1, other or 1)
    return partial(_first_ending, entry.spec, entry.player, seeds)


def _first_ending(spec: WorldSpec, player: AgentSpec, seeds: range) -> Result:
    try:
        return _ending(play(spec, player, seeds), 0)
    except (Exception, SystemExit):  # The trials themselves raise it again, if it matters.
        return {_ENDING: np.empty(0)}


def _ending(result: Result, trial: int) -> Result:
    """A few numbers that nearly any change in the trial's decisions would move."""
    return {_ENDING: np.hstack([result[key][trial] for key in ("rate", "spend", "queue")])}


def _same(one: Result, other: Result) -> bool:
    a, b = one[_ENDING], other[_ENDING]
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0)


def _digest(ending: Result) -> str:
    return hashlib.sha256(ending[_ENDING].tobytes()).hexdigest()[:12]


def _joined(pieces: list[Result]) -> Result:
    return next((piece for piece in pieces if ERROR in piece), None) or join(pieces)


def _changes(player: AgentSpec, runner: Runner) -> int:
    """How often the folder has seen this agent play differently, in any world."""
    stored = runner.load(f"{player.identity} {_CHANGES}")
    return int(stored[_CHANGES]) if stored else 0


def _set_aside_if_changed(
    entries: Mapping[str, Entry],
    seeds: Mapping[str, int],
    alone: Mapping[str, Result],
    runner: Runner,
    tables: Sequence[Path],
) -> None:
    """Keep the folder's tables if an agent plays differently now. Then store how each plays."""
    keys = {name: f"{name} alone {seed}" for name, seed in seeds.items()}
    stored = {name: earlier for name, key in keys.items() if (earlier := runner.load(key))}
    same = {name for name in stored if _same(stored[name], alone[name])}
    changed = {entries[name].player.label: entries[name].player for name in stored.keys() - same}
    if changed and runner.folder:
        why = f"has results of {', '.join(sorted(changed))}, which plays differently now"
        keep_earlier(runner.folder / RECORD, why, also=tables, pieces=False)
    for player in changed.values():  # Its trials are in doubt also where the replay is the same.
        count = np.array(_changes(player, runner) + 1)
        runner.store(f"{player.identity} {_CHANGES}", {_CHANGES: count})
    for name in keys.keys() - same:
        runner.store(keys[name], alone[name])
