"""`bench`: from its arguments to a result and its folder."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cora_gym.scenarios.suite import SUITES
from cora_gym.utils.checks import one_of, whole
from cora_train.benchmark import entrants, report, scoring
from cora_train.benchmark.algorithms import PPO, Algorithm, FinishedRuns
from cora_train.benchmark.entrants import TRUTH
from cora_train.benchmark.plain_ppo import PLAIN_PPO, PlainPPO
from cora_train.benchmark.players import Player, Players, Trainer, trained
from cora_train.benchmark.result import Benchmark
from cora_train.benchmark.worlds import choose, listed
from cora_train.compare.agent_spec import AgentSpec, split
from cora_train.compare.caveats import with_caveats
from cora_train.compare.evaluate import trial_seeds
from cora_train.runner.earlier import keep_earlier
from cora_train.runner.folder import (
    RECORD,
    PathLike,
    claim,
    default_folder,
    read_record,
    write_record,
)
from cora_train.runner.progress import WRITING, phase, reported
from cora_train.runner.runner import Runner

_TRIALS, _PLAIN_STEPS = 16, 1_000_000
_QUICK_TRIALS, _QUICK_STEPS = 4, 100_000


@reported("Benchmarking")
def bench(
    agents: str | Sequence[Any] | Mapping[str, Any],
    *,
    suite: int = 1,
    train_seeds: int = 1,
    out: PathLike | bool | None = None,
    trials: int | None = None,
    worlds: str | Sequence[str] | None = None,
    quick: bool = False,
    development: int | None = None,
    scenarios: Any = None,
    seed: int = 0,
    runs: PathLike | None = None,
    ppo_steps: int | None = None,
    plain_steps: int | None = None,
    draw_agents: str | Sequence[str] | None = None,
    draw_worlds: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Benchmark:
    """Score agents on a fixed suite of worlds, each of which tests one capability.

    Args:
        agents: as for `evaluate`; also those that are trained in each world: a `Pretrained`,
            `plain-ppo`, and the algorithms of `train`, as in `"ppo"` or `"sac(steps=50000)"`.
        suite: 1, or 2 for the worlds that are still open.
        train_seeds: the training runs of such an agent in each world, with seeds from 0.
        out: a folder for the tables, pictures and report, or True for one under `results/`. A
            later call takes up the finished pieces there, also with other agents or worlds.
        trials: the episodes for each agent and world; 16 by default.
        worlds: the names of some worlds, in place of the whole suite.
        quick: default to a few worlds, 4 trials and 100,000 steps of training.
        development: this many generated worlds with development seeds, in place of the suite.
        scenarios: more worlds: a list of scenario files, or a mapping from a name to a file, a
            `Scenario`, or a mapping of the keywords of `gym.make`.
        seed: trial i has the seed `seed + i`, for every agent and world.
        runs: take `ppo` from the finished runs in this folder, one for each world's name.
        ppo_steps: the training steps of `ppo`. Default: its recipe's.
        plain_steps: those of `plain-ppo`; 1,000,000 by default.
        draw_agents: the agents in the bars and curves. Default: all that do not see the truth.
        draw_worlds: the worlds in them. Default: all.
        workers: the local processes; all cores by default.
        scheduler: the address of a Dask scheduler to run on instead.

    Returns:
        A result to print. Its data frames are `table`, for each agent and world; `summary`, with
            the means over worlds; `paired`, for each two agents; `profile`, by capability;
            `trials`; and `curves`.

    Examples:
        >>> result = cora_train.bench(["uniform", "ooqra"], worlds="short", trials=2, workers=1)
        >>> means = result.summary.set_index("agent")["mean"]
        >>> bool(means["ooqra"] > means["uniform"])
        True
    """
    runner = Runner(workers, scheduler)
    suite, train_seeds = whole("suite", suite, 1, len(SUITES)), whole("train_seeds", train_seeds, 1)
    seeds = trial_seeds(seed, (_QUICK_TRIALS if quick else _TRIALS) if trials is None else trials)
    most_steps = _QUICK_STEPS if quick else None
    named = _named_trainers(runs, ppo_steps, plain_steps, most_steps)
    with phase("Making the worlds"):
        chosen = choose(suite, worlds, scenarios, development, quick)
        identities = {each.name: each.identity for each in chosen}  # This loads and checks them.
    field = entrants.choose(agents, chosen, named, most_steps)
    if runs is not None and not any(each.agent is named[PPO] for each in field):
        raise ValueError("the finished runs are for ppo, so name it among the agents")
    labels = [each.label for each in field]
    shown = [each.label for each in field if each.track != TRUTH] or labels
    if isinstance(draw_agents, str):
        draw_agents = split(draw_agents)
    drawn = (
        [one_of("agent to draw", name, labels) for name in draw_agents or shown],
        [
            one_of("world to draw", name, identities)
            for name in listed(draw_worlds or [*identities])
        ],
    )

    settings = {"suite": suite, "trials": len(seeds), "seed": seeds.start}
    times = f", {train_seeds} times" if train_seeds > 1 else ""
    contents = {
        "agents": {
            each.label: each.identity + ("" if isinstance(each.agent, AgentSpec) else times)
            for each in field
        },
        "worlds": identities,
    }
    folder = _folder(out, settings, contents)
    runner, players = replace(runner, folder=folder), dict[str, Players]()
    with tempfile.TemporaryDirectory() as scratch:
        for each in field:
            if isinstance(each.agent, AgentSpec):
                players[each.label] = {world: [Player(each.agent)] for world in identities}
            else:
                home = folder or Path(scratch)
                players[each.label] = trained(each.agent, chosen, train_seeds, home, runner)
    tables = [folder / name for name in report.MARKUP] if folder else []
    played = scoring.play(chosen, players, seeds, runner, tables)
    with phase("Scoring"):
        caveats = scoring.caveats(played, players)
        field = entrants.on_their_tracks(field, caveats)
        table, each_trial, curves = scoring.frames(played, field, players, seeds.start)
        table, each_trial = with_caveats(table, caveats), with_caveats(each_trial, caveats)
        result = Benchmark(table, each_trial, curves, settings, folder)
    if folder:
        with phase(WRITING):
            report.write_benchmark(result, folder, *drawn)
    for line in report.warnings_of(result):
        warnings.warn(line, stacklevel=3)
    return result


def _named_trainers(
    runs: PathLike | None, ppo_steps: int | None, plain_steps: int | None, most_steps: int | None
) -> dict[str, Trainer]:
    if runs is not None and ppo_steps is not None:
        raise ValueError("give finished runs or the steps to train ppo for, not both")
    if runs is not None and not Path(runs).is_dir():
        raise ValueError(f"the folder of runs {runs} does not exist")
    ppo = most_steps if ppo_steps is None else whole("ppo_steps", ppo_steps, 1)
    plain = most_steps if plain_steps is None else whole("plain_steps", plain_steps, 1)
    return {
        PPO: Algorithm(PPO, {}, ppo) if runs is None else FinishedRuns(Path(runs)),
        PLAIN_PPO: PlainPPO(plain or _PLAIN_STEPS),
    }


def _folder(
    out: PathLike | bool | None, settings: dict[str, Any], contents: dict[str, dict[str, str]]
) -> Path | None:
    """Agents and worlds may be added. If one has gone or changed, the old tables are set aside."""
    if out is None or out is False:
        return None
    folder = default_folder("bench", settings | contents) if out is True else Path(out)
    tables = [folder / name for name in report.MARKUP]
    claim(folder, "bench", settings, also=[*tables, folder / PLAIN_PPO])
    record = read_record(folder)
    gone = [
        name
        for kind, now in contents.items()
        for name, identity in record.get(kind, {}).items()
        if now.get(name) != identity
    ]
    if gone and (folder / "bench.csv").exists():
        why = f"has results of {', '.join(gone)}, now changed or left out"
        keep_earlier(folder / RECORD, why, also=tables, pieces=False)
    write_record(folder, record | contents)
    return folder
