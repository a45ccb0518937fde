"""An entrant in one world: an agent for each of its training runs, or why it has none."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from cora_train.benchmark.pieces import guarded
from cora_train.benchmark.worlds import World
from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.world_spec import WorldSpec
from cora_train.runner.runner import ERROR, Result, Runner

FAILED, NOT_RUN = "failed", "not run"


class Player(NamedTuple):
    agent: AgentSpec
    checkpoints: tuple[AgentSpec, ...] = ()  # earlier in its training
    curve: tuple[tuple[float, float], ...] = ()  # answers and gap closed, from its training
    samples: float | None = None  # the answers of its training, if they were counted
    caveat: str = ""  # from its training
    run: str = ""  # tells apart the runs of one entrant


class Missing(NamedTuple):
    """Why an entrant has no score in a world."""

    status: str
    reason: str


class Run(NamedTuple):
    world: World
    seed: int

    @property
    def name(self) -> str:
        """For its files. No world has an @ in its name."""
        return f"{self.world.name}@{self.seed}" if self.seed else self.world.name


Players = dict[str, list[Player] | Missing]  # by world


class Trainer(Protocol):
    """An entrant that is trained in each world before it is scored there."""

    @property
    def _identity(self) -> str: ...

    def _players(self, runs: Sequence[Run], home: Path, runner: Runner) -> list[Player | Missing]:
        """One for each run. It may keep files under `home`."""


def failure(result: Result) -> Missing | None:
    return Missing(FAILED, str(result[ERROR])) if ERROR in result else None


def train_each(
    train: Callable[[WorldSpec, int], Result],
    identity: str,
    runs: Sequence[Run],
    runner: Runner,
    title: str,
) -> list[Result]:
    """Each run as a piece, which the runner's folder keeps."""
    pieces = {
        f"{identity} from seed {seed} in {world.identity}": partial(
            guarded, partial(train, world.spec, seed)
        )
        for world, seed in runs
    }
    return list(runner.run(pieces, title).values())


def trained(
    trainer: Trainer, worlds: Sequence[World], seeds: int, home: Path, runner: Runner
) -> Players:
    """A world in which one run is missing gets no score, since the others would flatter."""
    runs = [Run(world, seed) for world in worlds for seed in range(seeds)]
    found, players = trainer._players(runs, home, runner), Players()
    for i, world in enumerate(worlds):
        own = found[i * seeds : (i + 1) * seeds]
        missing = next((each for each in own if isinstance(each, Missing)), None)
        players[world.name] = missing or [each for each in own if isinstance(each, Player)]
    return players
