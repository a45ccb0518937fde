"""Stable-Baselines3's PPO on the environment's own spaces and reward, as an entrant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np

from cora_gym.utils.files import atomic
from cora_train.benchmark.players import Missing, Player, Run, failure, train_each
from cora_train.compare.agent_spec import agent_spec
from cora_train.compare.world_spec import WorldSpec
from cora_train.runner.progress import LOADING, phase
from cora_train.runner.runner import Result, Runner

PLAIN_PPO = "plain-ppo"
_CHECKPOINTS = (0.01, 0.03, 0.1, 0.3, 1.0)  # as shares of the steps


@dataclass(frozen=True)
class PlainPPO:
    steps: int

    @property
    def _identity(self) -> str:
        return f"{PLAIN_PPO} {self.steps} steps"

    def _players(self, runs: Sequence[Run], home: Path, runner: Runner) -> list[Player | Missing]:
        train = partial(_train, self.steps)
        results = train_each(train, self._identity, runs, runner, f"Training {PLAIN_PPO}")
        return [
            failure(result) or _player(run, result, home / PLAIN_PPO)
            for run, result in zip(runs, results, strict=True)
        ]


def _player(run: Run, result: Result, models: Path) -> Player:
    agents = []
    for done, answers in result["checkpoints"]:
        with atomic(path := models / f"{run.name}-{done}.zip") as file:
            file.write(result[str(done)].tobytes())
        agents.append(replace(agent_spec(path), keywords={"samples": int(answers)}))
    return Player(agents[-1], tuple(agents[:-1]))


def _train(steps: int, spec: WorldSpec, seed: int) -> Result:
    """The bytes of each checkpoint's model, and the steps and answers up to it."""
    with phase(LOADING):
        from stable_baselines3 import PPO
        from stable_baselines3.common.logger import Logger

        from cora_agents.trained.sb3_model import one_thread
        from cora_train.rl.vec_env import SB3VecEnv

    env, answers = SB3VecEnv(spec.make(64)), 0
    model = PPO("MlpPolicy", env, n_steps=128, batch_size=1024, gamma=0.9, seed=seed, device="cpu")
    model.set_logger(Logger(None, []))  # The default one leaves a temporary folder behind.
    env.seed((1 + seed) << 64)  # Far from the seeds of the trials.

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
