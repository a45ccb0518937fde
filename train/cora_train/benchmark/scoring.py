"""Playing every entrant in every world, and the rows that come of it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cora_gym.utils.checks import Array
from cora_train.benchmark import aggregate, curves, pieces
from cora_train.benchmark.entrants import ONLINE, PRETRAINED, Entrant
from cora_train.benchmark.players import Missing, Player, Players, failure
from cora_train.benchmark.worlds import World
from cora_train.compare import stats
from cora_train.compare.agent_spec import AgentSpec, agent_spec
from cora_train.compare.caveats import caveat_of, gravest
from cora_train.compare.evaluate import knowing
from cora_train.compare.replay import play_checked
from cora_train.compare.scores import Measured, scores_of
from cora_train.compare.trials import bound_piece
from cora_train.runner.runner import Result, Runner

SCORED = "scored"
_NO_GAP = Missing("no gap", "the bound is no better than no resource")
_NO_BOUND = Missing("no gap", "this world has no bound; evaluate gives paired differences")
_TABLE = (
    *("agent", "world", "capability", "gap_closed", "gap_low", "gap_high", "samples", "track"),
    *("status", "objective", "complaint_rate", "mean_rating", "no_resource", "bound"),
    *("budget", "spend", "trials", "reason", "runs", "mean_outcome"),
)
_TRIALS = ("agent", "world", "seed", "gap_closed", "seconds", "run")
_CURVES = ("agent", "world", "track", "answers", "gap_closed", "gap_low", "gap_high")


class Played(NamedTuple):
    """All that was measured in one world."""

    world: World
    bound: Result
    results: dict[str, Result]  # by `_key`


class _Scores(NamedTuple):
    """An entrant's in one world."""

    pooled: Measured  # with each trial's mean over the runs
    gaps: Array  # (runs, trials), whose mean is the gap closed
    seconds: Array  # (runs, trials)


def play(
    worlds: Sequence[World],
    players: Mapping[str, Players],
    seeds: range,
    runner: Runner,
    tables: Sequence[Path] = (),
) -> list[Played]:
    """`players` is by label. `none` and `oracle` always play, as the references."""
    wanted = {f"bound of {world.identity}": partial(bound_piece, world.spec) for world in worlds}
    bounds, entries, keys = list(runner.run(wanted, "Bounds").values()), {}, []
    for world, bound in zip(worlds, bounds, strict=True):
        agents = {name: agent_spec(name) for name in ("none", "oracle")}
        for player in (one for each in players.values() for one in _present(each[world.name])):
            agents |= {_key(player, a): a for a in (player.agent, *player.checkpoints)}
        keys.append({key: f"{key} in {world.identity}" for key in agents})
        for key, agent in agents.items():
            entries[keys[-1][key]] = pieces.entry(world.spec, knowing(agent, bound))
    done = play_checked(entries, seeds, runner, around=pieces.timed_and_guarded, tables=tables)
    return [
        Played(world, bound, {key: done[name] for key, name in own.items()})
        for world, bound, own in zip(worlds, bounds, keys, strict=True)
    ]


def caveats(played: Sequence[Played], players: Mapping[str, Players]) -> dict[str, str]:
    """By label, for the agents that have one in any world."""
    found = {
        label: gravest(
            caveat
            for each in played
            for one in _present(own[each.world.name])
            for caveat in (one.caveat, caveat_of(each.results[_key(one, one.agent)]))
        )
        for label, own in players.items()
    }
    return {label: caveat for label, caveat in found.items() if caveat}


def frames(
    played: Sequence[Played], entrants: Sequence[Entrant], players: Mapping[str, Players], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The scores, the trials and the learning curves."""
    table, trials, points = [], [], []
    for entrant in entrants:
        for each in played:
            world, runs = each.world, players[entrant.label][each.world.name]
            row: dict[str, Any] = {
                "agent": entrant.label,
                "world": world.name,
                "capability": world.capability,
                "track": entrant.track,
                "objective": world.spec.goal.name,
            }
            scores = runs if isinstance(runs, Missing) else _scores(each, runs)
            if isinstance(scores, Missing):
                table.append(row | scores._asdict())
                continue
            row |= zip(
                ("gap_closed", "gap_low", "gap_high"), aggregate.mean(scores.gaps), strict=True
            )
            table.append(scores_of(scores.pooled, "") | row | {"status": SCORED, "runs": len(runs)})
            names = entrant.label, world.name
            for (run, i), gap in np.ndenumerate(scores.gaps):
                trials.append((*names, seed + i, gap, scores.seconds[run, i], run))
            for answers, point in _curve(each, entrant.track, _present(runs), scores):
                if answers > 0 and np.isfinite(point.value):
                    points.append((*names, entrant.track, answers, *point))
    return (
        pd.DataFrame(table, columns=_TABLE),
        pd.DataFrame(trials, columns=_TRIALS),
        pd.DataFrame(points, columns=_CURVES),
    )


def _present(runs: list[Player] | Missing) -> list[Player]:
    return [] if isinstance(runs, Missing) else runs


def _key(player: Player, agent: AgentSpec) -> str:
    return f"{agent.identity} {player.run}".strip()


def _scores(played: Played, runs: Sequence[Player]) -> _Scores | Missing:
    results = [played.results[_key(each, each.agent)] for each in runs]
    spec, bound, none = played.world.spec, played.bound, played.results["none"]
    if failed := next(filter(None, map(failure, [*results, none])), None):
        return failed
    score = spec.measure.key
    if np.isnan(stats.gap_closed(results[0][score], none[score], bound).value):
        return _NO_BOUND if np.isnan(bound["rate"]) else _NO_GAP
    results = [
        each | {"samples": _samples(run, each)} for run, each in zip(runs, results, strict=True)
    ]
    numbers = [key for key, values in results[0].items() if values.dtype.kind in "fi"]
    means = {key: np.mean([each[key] for each in results], axis=0) for key in numbers}
    gaps = [stats.linearised(none[score] - r[score], none[score] - bound["rate"]) for r in results]
    return _Scores(
        Measured(spec.scenario.budget, bound, none[score], {"": means}, spec.measure),
        np.array(gaps),
        np.array([each["seconds"] for each in results]),
    )


def _samples(player: Player, result: Result) -> Array:
    """Those of its training, if they were counted. A class goes on learning in the episode."""
    if player.samples is None:
        return result["samples"]
    later = result["samples"] if isinstance(player.agent.source, type) else 0.0
    return np.full(len(result["samples"]), player.samples) + later


def _curve(
    played: Played, track: str, runs: Sequence[Player], scores: _Scores
) -> Iterator[curves.Point]:
    result, oracle = scores.pooled.agents[""], played.results["oracle"]
    if track == PRETRAINED and runs[0].curve:
        yield from curves.of_validation([each.curve for each in runs])
    elif track == PRETRAINED:
        for agents in zip(*((*each.checkpoints, each.agent) for each in runs), strict=True):
            earlier = [run._replace(agent=agent) for run, agent in zip(runs, agents, strict=True)]
            if isinstance(then := _scores(played, earlier), _Scores):
                yield then.pooled.agents[""]["samples"].mean(), aggregate.mean(then.gaps)
    elif track == ONLINE and result["samples"].any() and not failure(oracle):
        prices, history = played.bound["prices"], played.world.spec.scenario.history
        yield from curves.of_blocks(result, played.results["none"], oracle, prices, history)
