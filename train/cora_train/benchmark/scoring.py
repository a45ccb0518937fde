"""Playing every entrant in every world, and the rows that come of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cora_agents import Oracle
from cora_agents.planning.bound import Bound
from cora_gym.utils.checks import Array
from cora_train.benchmark import pieces
from cora_train.benchmark.entrants import FAILED, ONLINE, PRETRAINED, Entrant, Missing, Player
from cora_train.benchmark.pretrained import Players
from cora_train.benchmark.worlds import World
from cora_train.compare import stats
from cora_train.compare.agent_spec import AgentSpec, agent_spec
from cora_train.compare.caveats import caveat_of, gravest
from cora_train.compare.replay import play_checked
from cora_train.compare.scores import Measured, scores_of
from cora_train.compare.trials import bound_piece
from cora_train.runner.runner import ERROR, Result, Runner

SCORED = "scored"
_NO_GAP = Missing("no gap", "the bound is no better than no resource")
_NO_BOUND = Missing("no gap", "this world has no bound; evaluate gives paired differences")
_TABLE = (
    *("agent", "world", "capability", "gap_closed", "gap_low", "gap_high", "samples", "track"),
    *("status", "objective", "complaint_rate", "mean_rating", "no_resource", "bound"),
    *("budget", "spend", "trials", "reason"),
)
_TRIALS = ("agent", "world", "seed", "gap_closed", "seconds")
_CURVES = ("agent", "world", "track", "answers", "gap_closed")


class Played(NamedTuple):
    """All that was measured in one world."""

    world: World
    bound: Result
    results: dict[str, Result | Missing]  # by the agent's identity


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
        agents = [agent_spec("none"), agent_spec("oracle")]
        for player in (each[world.name] for each in players.values()):
            agents += [player.agent, *player.checkpoints] if isinstance(player, Player) else []
        keys.append({a.identity: f"{a.identity} in {world.identity}" for a in agents})
        for agent in agents:
            entries[keys[-1][agent.identity]] = pieces.entry(world.spec, _informed(agent, bound))
    done = play_checked(entries, seeds, runner, around=pieces.timed_and_guarded, tables=tables)
    return [
        Played(world, bound, {a: _or_failure(done[key]) for a, key in own.items()})
        for world, bound, own in zip(worlds, bounds, keys, strict=True)
    ]


def _informed(agent: AgentSpec, bound: Result) -> AgentSpec:
    if agent.source is not Oracle or agent.keywords:
        return agent
    known = Bound(float(bound["rate"]), float(bound["no_resource"]), bound["prices"])
    return replace(agent, keywords={"bound": known})


def _or_failure(result: Result) -> Result | Missing:
    return Missing(FAILED, str(result[ERROR])) if ERROR in result else result


def caveats(played: Sequence[Played], players: Mapping[str, Players]) -> dict[str, str]:
    """By label, for the agents that have one in any world."""
    found = {}
    for label, own in players.items():
        pairs = ((each.results, own[each.world.name]) for each in played)
        results = [every[one.agent.identity] for every, one in pairs if isinstance(one, Player)]
        found[label] = gravest(caveat_of(each) for each in results if isinstance(each, dict))
    return {label: caveat for label, caveat in found.items() if caveat}


def frames(
    played: Sequence[Played], entrants: Sequence[Entrant], players: Mapping[str, Players], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The scores, the trials and the learning curves."""
    table, trials, curves = [], [], list[tuple[Any, ...]]()
    for entrant in entrants:
        for each in played:
            world, player = each.world, players[entrant.label][each.world.name]
            row: dict[str, Any] = {
                "agent": entrant.label,
                "world": world.name,
                "capability": world.capability,
                "track": entrant.track,
                "objective": world.spec.goal.name,
            }
            outcome = player if isinstance(player, Missing) else _outcome(each, player.agent)
            if isinstance(outcome, Missing):
                table.append(row | outcome._asdict())
                continue
            assert isinstance(player, Player)
            table.append(scores_of(outcome, "") | row | {"status": SCORED})
            result, names = outcome.agents[""], (entrant.label, world.name)
            gaps = stats.linearised(*_gain_and_gap(outcome))
            trials += [(*names, seed + i, gap, result["seconds"][i]) for i, gap in enumerate(gaps)]
            points = _curve(each, entrant.track, player, result)
            curves += [(*names, entrant.track, *point) for point in points]
    return (
        pd.DataFrame(table, columns=_TABLE),
        pd.DataFrame(trials, columns=_TRIALS),
        pd.DataFrame(curves, columns=_CURVES).dropna(),
    )


def _outcome(played: Played, agent: AgentSpec) -> Measured | Missing:
    result, none, spec = played.results[agent.identity], played.results["none"], played.world.spec
    if isinstance(result, Missing):
        return result
    if isinstance(none, Missing):
        return none
    score = spec.measure.key
    if np.isnan(stats.gap_closed(result[score], none[score], played.bound).value):
        return _NO_BOUND if np.isnan(played.bound["rate"]) else _NO_GAP
    return Measured(spec.scenario.budget, played.bound, none[score], {"": result}, spec.measure)


def _gain_and_gap(outcome: Measured) -> tuple[Array, Array]:
    return outcome.none - outcome.agents[""][outcome.goal.key], outcome.none - outcome.bound["rate"]


def _curve(
    played: Played, track: str, player: Player, result: Result
) -> Iterator[tuple[float, float]]:
    """Gap closed against the answers seen, for an agent that learns."""
    if track == PRETRAINED and player.curve:
        yield from (point for point in player.curve if point[0] > 0)
    elif track == PRETRAINED:
        for agent in (*player.checkpoints, player.agent):
            if isinstance(outcome := _outcome(played, agent), Measured):
                scores = scores_of(outcome, "")
                yield scores["samples"] or np.nan, scores["gap_closed"]
    elif track == ONLINE and result["samples"].any():
        none, oracle = played.results["none"], played.results["oracle"]
        if isinstance(none, dict) and isinstance(oracle, dict):
            answers = result["block_answers"].mean(axis=0)
            seen = played.world.spec.scenario.history + answers.cumsum() - answers / 2
            gaps = block_gaps(result, none, oracle, played.bound["prices"])
            yield from zip(seen[seen > 0], gaps[seen > 0], strict=True)


def block_gaps(agent: Result, none: Result, oracle: Result, prices: Array) -> Array:
    """The share of the oracle's gain that the agent has in each block, on the same users.

    What it spends ahead of the oracle's schedule is charged at the bound's prices, and given back
    in the blocks that go short. So the charges add up to nothing.
    """
    spend, schedule = (each["block_spend"].mean(axis=0) for each in (agent, oracle))
    schedule = np.where(schedule.any(axis=0), schedule, spend)
    excess = spend - spend.sum(axis=0) * schedule / np.maximum(schedule.sum(axis=0), 1e-300)
    gain, gap = ((none["block_loss"] - each["block_loss"]).mean(axis=0) for each in (agent, oracle))
    return np.asarray((gain - excess @ prices) / np.where(gap > 1e-9, gap, np.nan))
