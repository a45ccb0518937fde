"""The agents of a benchmark run, and the track of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cora_agents import OOQRA, Oracle
from cora_gym.utils.checks import one_of, require_extra
from cora_train.benchmark.worlds import World
from cora_train.compare import caveats
from cora_train.compare.agent_spec import AgentSpec, agent_spec, labelled

ONLINE, PRETRAINED, DEPENDENT, TRUTH = TRACKS = "online", "pretrained", "dependent", "truth"
_TRACK_OF = {
    caveats.TRAINS: PRETRAINED,
    caveats.POOLS: DEPENDENT,
    caveats.VARIES: DEPENDENT,
    caveats.SIMULATES: TRUTH,
    caveats.READS_TRUTH: TRUTH,
}
PPO, PLAIN_PPO = "ppo", "plain-ppo"
FAILED, NOT_RUN = "failed", "not run"


@dataclass(frozen=True)
class Entrant:
    label: str
    track: str
    agent: AgentSpec | str  # or the name of one that is trained in each world

    @property
    def identity(self) -> str:
        return self.agent if isinstance(self.agent, str) else self.agent.identity


class Player(NamedTuple):
    """An entrant in one world."""

    agent: AgentSpec
    checkpoints: tuple[AgentSpec, ...] = ()  # earlier in its training
    curve: tuple[tuple[float, float], ...] = ()  # answers and gap closed, from its training


class Missing(NamedTuple):
    """Why an entrant has no score in a world."""

    status: str
    reason: str


def choose(agents: Any, worlds: list[World]) -> list[Entrant]:
    """From what `evaluate` takes, `ppo` and `plain-ppo`. They come in the order of the tracks."""
    entrants = [_entrant(label, agent) for label, agent in labelled(agents)]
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


def _entrant(label: str | None, agent: Any) -> Entrant:
    if isinstance(agent, str) and agent in (PPO, PLAIN_PPO):
        require_extra("train", "stable_baselines3")
        return Entrant(label or agent, PRETRAINED, agent)
    spec = agent_spec(agent, label)
    return Entrant(spec.label, _track(spec.source, spec.keywords), spec)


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
