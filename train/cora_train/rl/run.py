"""One training run: rounds of learning, each ending in a validation and a checkpoint."""

import csv
import io
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from cora_agents.trained.network import BEST, LAST
from cora_agents.trained.sb3_model import one_thread
from cora_gym.utils.files import write_text
from cora_train.rl import checkpoint, curves, seeds
from cora_train.rl.job import CHECKPOINT, CURVE, Job
from cora_train.rl.learning import models, warm_start
from cora_train.rl.learning.staying import task_for
from cora_train.rl.learning.task import Task
from cora_train.rl.recipe import Recipe
from cora_train.runner import data_files as _inputs
from cora_train.runner.fingerprint import forget_results
from cora_train.runner.progress import phase


def run(job: Job, folder: Path) -> None:
    """Train from the folder's checkpoint, or from the start."""
    forget_results(job)
    with one_thread(), _inputs.watching(folder) as inputs:
        task = task_for(job.spec, job.recipe)
        if (folder / CHECKPOINT).exists():
            model = checkpoint.load(job.algorithm, task, folder / CHECKPOINT)
        else:
            model = models.build(job.algorithm, job.recipe, task, job.seed)
            model.curve = []  # SB3 saves a model's attributes with it.
            if job.teacher:
                with phase("Warm start"):
                    warm_start.clone(model, task, job.spec, job.teacher, job.seed)
        model.set_logger(Logger(None, []))
        with phase("Scoring the references"):
            rounds = _Rounds(job, model, task, folder, inputs)
        learning = phase("Learning", job.recipe["steps"], "steps", lambda: model.num_timesteps)
        with closing(rounds.board), learning:
            rounds.learn()
    (folder / CHECKPOINT).unlink()


class _RoundOver(Exception):
    """SB3's own way to stop early would drop the rollout, without learning from it."""


class _Round(BaseCallback):
    """Sets the exploration of each rollout, and stops `learn` where the next round begins."""

    def __init__(self, recipe: Recipe, start: int, round_steps: int) -> None:
        super().__init__()
        self._recipe, self._start, self._round_steps = recipe, start, round_steps

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        if steps > self._start and steps % self._round_steps == 0:
            raise _RoundOver
        models.explore(self.model, self._recipe, steps / self._recipe["steps"])

    def _on_step(self) -> bool:
        return True


class _Rounds:
    """Each round is seeded afresh, so a run that was resumed equals one that never stopped."""

    def __init__(
        self,
        job: Job,
        model: Any,
        task: Task,
        folder: Path,
        inputs: Callable[[], _inputs.Inputs],
    ) -> None:
        self._inputs = inputs
        self._job, self._model, self._task, self._folder = job, model, task, folder
        self._validation = curves.Validation(job.spec)
        self.board = curves.TensorBoardCurves(folder)

    def learn(self) -> None:
        model = self._model
        while model.num_timesteps < self._job.recipe["steps"]:
            if not model.curve or model.curve[-1]["steps"] < model.num_timesteps:
                self._record()
                checkpoint.save(model, self._task, self._folder / CHECKPOINT)
            self._learn_one_round()
        self._record()

    def _learn_one_round(self) -> None:
        job, model, steps = self._job, self._model, self._model.num_timesteps
        first = seeds.first_trial(job.seed, steps)
        set_random_seed(int(np.random.SeedSequence(first).generate_state(1)[0]))
        model.action_space.seed(first)
        self._task.seed(first)
        model.set_env(self._task, force_reset=True)
        if job.warm_start and hasattr(model, "critic"):  # An untrained critic would undo it.
            models.actor(model).requires_grad_(steps > 0)
        # SB3 is told of all the steps that are left, since its learning rate falls over them.
        left = job.recipe["steps"] - steps
        this_round = _Round(job.recipe, steps, self._task.round_steps)
        with suppress(_RoundOver):
            model.learn(left, this_round, log_interval=None, reset_num_timesteps=False)

    def _record(self) -> None:
        model, network = self._model, models.export(self._model, self._task)
        if not all(np.isfinite(layer).all() for layer in network.layers):
            raise ValueError("training has diverged; try a lower learning_rate")
        with phase("Validating"):
            scores, steps = self._validation.score(network), model.num_timesteps
        names = self._job.spec.scenario.resource_names
        scores |= {f"price/{name}": float(p) for name, p in zip(names, network.prices, strict=True)}
        _inputs.record(self._folder, self._inputs())
        if all(scores["observed_rate"] <= row["observed_rate"] for row in model.curve):
            network.save(self._folder / BEST)
        network.save(self._folder / LAST)
        own = {self._job.algorithm: scores | model.logger.name_to_value}
        self.board.log(steps, own | self._validation.references)
        model.curve.append({"steps": steps, "samples": network.samples, **scores})
        table = csv.DictWriter(text := io.StringIO(), model.curve[0], lineterminator="\n")
        table.writeheader()
        table.writerows(model.curve)
        write_text(self._folder / CURVE, text.getvalue())
