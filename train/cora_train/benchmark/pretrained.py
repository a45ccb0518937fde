"""The agents that are trained in each world before they are scored there."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from cora_gym.utils.files import atomic
from cora_train.benchmark.entrants import FAILED, NOT_RUN, Missing, Player
from cora_train.benchmark.pieces import guarded
from cora_train.benchmark.worlds import World
from cora_train.compare.agent_spec import agent_spec
from cora_train.compare.world_spec import SIZES, WorldSpec
from cora_train.rl.job import finished, read_curve
from cora_train.rl.train import train
from cora_train.runner.folder import RECORD, read_record
from cora_train.runner.progress import LOADING, phase
from cora_train.runner.runner import ERROR, Result, Runner

Players = dict[str, Player | Missing]  # by world
_CHECKPOINTS = (0.01, 0.03, 0.1, 0.3, 1.0)  # as shares of the steps


def train_ppo(worlds: Sequence[World], runs: Path, steps: int, runner: Runner) -> Players:
    """The recipe of `cora train`, into a folder for each world."""
    runs, remote = runs.resolve(), runner.scheduler
    pieces = {
        world.name: partial(guarded, partial(_train, world.keywords, folder, steps, remote))
        for world in worlds
        if _settings(folder := runs / world.name).get("steps") != steps
        or not finished(folder, steps)
    }
    # A run writes its own folder, so it is started here, even if it goes on to a cluster.
    results = Runner(1 if remote else runner.workers).run(pieces, "Training ppo")
    failed = {name: Missing(FAILED, str(r[ERROR])) for name, r in results.items() if ERROR in r}
    return finished_ppo(worlds, runs) | failed


def finished_ppo(worlds: Sequence[World], runs: Path) -> Players:
    players: Players = {}
    for world in worlds:
        try:
            players[world.name] = _finished(world, runs / world.name)
        except (ValueError, KeyError, OSError) as error:
            players[world.name] = Missing(FAILED, str(error))
    return players


def _train(keywords: dict[str, Any], folder: Path, steps: int, scheduler: str | None) -> Result:
    train("ppo", out=folder, steps=steps, resume=True, scheduler=scheduler, **keywords)
    return {}


def _settings(folder: Path) -> dict[str, Any]:
    return dict(read_record(folder)["settings"]) if (folder / RECORD).exists() else {}


def _finished(world: World, folder: Path) -> Player | Missing:
    settings = _settings(folder)
    if not settings or not finished(folder, settings["steps"]):
        return Missing(NOT_RUN, f"there is no finished run in {folder}")
    defaults = {"objective": "complaint"}
    theirs, ours = defaults | settings, defaults | world.settings | {"algorithm": "ppo"}
    for key in ("algorithm", "world", "budget", "objective", *SIZES):
        if theirs.get(key) != ours[key]:
            raise ValueError(f"the run in {folder} was trained with another {key}")
    curve = tuple((row["samples"], row["gap_closed"]) for row in read_curve(folder))
    return Player(agent_spec(folder), curve=curve)


def train_plain_ppo(worlds: Sequence[World], models: Path, steps: int, runner: Runner) -> Players:
    """Stable-Baselines3's PPO on the environment's own spaces and reward."""
    pieces = {
        f"plain-ppo {steps} in {world.identity}": partial(
            guarded, partial(_plain, world.spec, steps)
        )
        for world in worlds
    }
    results, players = runner.run(pieces, "Training plain-ppo"), Players()
    for world, result in zip(worlds, results.values(), strict=True):
        if ERROR in result:
            players[world.name] = Missing(FAILED, str(result[ERROR]))
            continue
        agents = []
        for done, answers in result["checkpoints"]:
            with atomic(path := models / f"{world.name}-{done}.zip") as file:
                file.write(result[str(done)].tobytes())
            agents.append(replace(agent_spec(path), keywords={"samples": int(answers)}))
        players[world.name] = Player(agents[-1], tuple(agents[:-1]))
    return players


def _plain(spec: WorldSpec, steps: int) -> Result:
    """The bytes of each checkpoint's model, and the steps and answers up to it."""
    with phase(LOADING):
        from stable_baselines3 import PPO
        from stable_baselines3.common.logger import Logger

        from cora_agents.trained.sb3_model import one_thread
        from cora_train.rl.vec_env import SB3VecEnv

    env, answers = SB3VecEnv(spec.make(64)), 0
    model = PPO("MlpPolicy", env, n_steps=128, batch_size=1024, gamma=0.9, seed=0, device="cpu")
    model.set_logger(Logger(None, []))  # The default one leaves a temporary folder behind.
    env.seed(1 << 64)  # Far from the seeds of the trials.

    def count(*_: object) -> bool:
        nonlocal answers
        answers += int(env.info["answered"].sum())
        return True

    files, checkpoints = {}, []
    for share in _CHECKPOINTS:
        if (left := int(share * steps) - model.num_timesteps) > 0:
            with one_thread(), phase("Learning", steps, "steps", lambda: model.num_timesteps):
                model.learn(left, count, reset_num_timesteps=False)
            model.save(stored := BytesIO())
            files[str(model.num_timesteps)] = np.frombuffer(stored.getvalue(), np.uint8)
            checkpoints.append((model.num_timesteps, answers))
    return files | {"checkpoints": np.array(checkpoints)}
