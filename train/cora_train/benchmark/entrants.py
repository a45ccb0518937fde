"""The agents of a benchmark run, and the track of each."""

import contextlib
import pkgutil
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cora_agents import OOQRA, Oracle
from cora_gym.utils.checks import one_of, require_extra
from cora_train.benchmark.algorithms import Algorithm
from cora_train.benchmark.players import Trainer
from cora_train.benchmark.pretrained import Pretrained
from cora_train.benchmark.worlds import World
from cora_train.compare import caveats
from cora_train.compare.agent_spec import AgentSpec, agent_spec, labelled, parse_keywords, split
from cora_train.rl.recipe import ALGORITHMS, resolve

ONLINE, PRETRAINED, DEPENDENT, TRUTH = TRACKS = "online", "pretrained", "dependent", "truth"
_TRACK_OF = {
    caveats.TRAINS: PRETRAINED,
    caveats.POOLS: DEPENDENT,
    caveats.VARIES: DEPENDENT,
    caveats.SIMULATES: TRUTH,
    caveats.READS_TRUTH: TRUTH,
}


@dataclass(frozen=True)
class Entrant:
    label: str
    track: str
    agent: AgentSpec | Trainer

    @property
    def identity(self) -> str:
        return self.agent.identity if isinstance(self.agent, AgentSpec) else self.agent._identity


def choose(
    agents: Any, worlds: list[World], named: Mapping[str, Trainer], most_steps: int | None
) -> list[Entrant]:
    """From what `evaluate` takes, and from trainers. They come in the order of the tracks.

    Args:
        named: the trainers that the arguments of `bench` have settled.
        most_steps: for any other algorithm, unless it is given its own.
    """
    entrants = []
    for label, agent in labelled(agents):
        if trainer := _trainer(agent, named, most_steps):
            name = agent if isinstance(agent, str) else getattr(agent.train, "__name__", "trained")
            entrants.append(Entrant(label or name, PRETRAINED, trainer))
        else:
            spec = agent_spec(agent, label)
            entrants.append(Entrant(spec.label, _track(spec.source, spec.keywords), spec))
    labels = [each.label for each in entrants]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"the agent {twice[0]!r} is given twice")
    for each in entrants:
        if isinstance(each.agent, AgentSpec) and each.track != TRUTH:
            _check(each.agent, worlds)
    return sorted(entrants, key=lambda each: TRACKS.index(each.track))


def on_their_tracks(entrants: list[Entrant], found: Mapping[str, str]) -> list[Entrant]:
    """With the tracks that the caveats, by label, call for."""
    moved = []
    for each in entrants:
        track = _TRACK_OF.get(found.get(each.label, ""), ONLINE)
        moved.append(replace(each, track=max(each.track, track, key=TRACKS.index)))
    return sorted(moved, key=lambda each: TRACKS.index(each.track))


def _trainer(agent: Any, named: Mapping[str, Trainer], most_steps: int | None) -> Trainer | None:
    """If the agent is a `Pretrained`, `module:name` of one, or `algorithm(key=value)`."""
    if isinstance(agent, str) and (call := re.fullmatch(r"([\w-]+)(?:\((.*)\))?", agent)):
        # A run folder may be named after its algorithm.
        if agent in named or (call[1] in ALGORITHMS and not Path(agent).exists()):
            require_extra("train", "stable_baselines3")
            changes = parse_keywords(split(call[2] or ""))
            return named.get(agent) or _algorithm(call[1], changes, most_steps)
    elif isinstance(agent, str) and re.fullmatch(r"[\w.]+:\w+", agent):
        with contextlib.suppress(ImportError, AttributeError):  # `agent_spec` will say why.
            agent = pkgutil.resolve_name(agent)
    return agent if isinstance(agent, Pretrained) else None


def _algorithm(name: str, changes: dict[str, Any], most_steps: int | None) -> Algorithm:
    steps = resolve(name, changes)["steps"]  # This checks the changes.
    return Algorithm(name, changes, None if most_steps is None else min(steps, most_steps))


def _track(source: Any, keywords: Mapping[str, Any]) -> str:
    """A class starts each trial anew. Of a ready policy, nobody can tell what it has seen."""
    if not isinstance(source, type):
        default = PRETRAINED
    elif issubclass(source, Oracle) or (issubclass(source, OOQRA) and keywords.get("truth")):
        return TRUTH
    else:
        default = ONLINE
    stated = getattr(source, "track", None)
    return one_of("track", stated, TRACKS) if isinstance(stated, str) else default


def _check(agent: AgentSpec, worlds: list[World]) -> None:
    """An agent that no world can take, as with a wrong keyword, is refused before any work."""
    errors = []
    for world in worlds:
        try:
            return agent.check(world.spec)
        except Exception as error:
            errors.append(error)
    raise errors[0]
