"""A user's own training algorithm as an entrant."""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from cora_gym.utils.checks import whole
from cora_train.benchmark.players import Missing, Player, Run, failure, train_each
from cora_train.compare.agent_spec import agent_spec
from cora_train.compare.caveats import READS_TRUTH
from cora_train.compare.seeding import seeded
from cora_train.compare.watching import watch
from cora_train.compare.world_spec import WorldSpec
from cora_train.rl.seeds import first_trial
from cora_train.runner.fingerprint import fingerprint
from cora_train.runner.runner import Result, Runner


@dataclass(frozen=True)
class Pretrained:
    """An agent for `bench` that is trained in each world, once for each training seed.

    The answers that `env` gives are counted as the agent's samples. Whatever seed it is reset
    with, `env` never shows the users of the trials, nor the truth in its info.

    Args:
        train: a function `(env, seed)` that returns any policy which `evaluate` takes.
        envs: hand it a vector of so many environments, in place of a single one.

    Examples:
        >>> def train(env, seed):  # A real one would learn from its steps on env.
        ...     env.action_space.seed(seed)
        ...     action = env.action_space.sample()
        ...     return lambda obs: action
        >>> agents = {"mine": cora_train.Pretrained(train)}
        >>> result = cora_train.bench(agents, worlds="short", trials=2, train_seeds=3, workers=1)
        >>> result.table[["track", "runs"]].values.tolist()
        [['pretrained', 3]]
    """

    train: Callable[[Any, int], Any]
    envs: int | None = None

    def __post_init__(self) -> None:
        if not callable(self.train):
            raise TypeError(f"train must be a function of env and seed, not {self.train!r}")
        if self.envs is not None:
            whole("envs", self.envs, 1)

    @cached_property
    def _identity(self) -> str:
        return f"trained by {fingerprint(self.train)} with envs={self.envs}"

    def _players(self, runs: Sequence[Run], home: Path, runner: Runner) -> list[Player | Missing]:
        results = train_each(self._run, self._identity, runs, runner, "Training")
        return [failure(result) or _player(result) for result in results]

    def _run(self, spec: WorldSpec, seed: int) -> Result:
        env = spec.make(self.envs)
        usage = watch(env, training_from=first_trial(seed, 0))
        with seeded(seed, env.action_space):
            if (policy := self.train(env, seed)) is None:
                raise TypeError("train must return the policy that it has trained")
        return {
            "agent": np.frombuffer(cloudpickle.dumps(agent_spec(policy)), np.uint8),
            "answers": np.array(usage.answers),
            "read_the_truth": np.array(usage.truth_was_read),
        }


def _player(result: Result) -> Player:
    stored = result["agent"].tobytes()
    return Player(
        pickle.loads(stored),
        samples=float(result["answers"]) or None,  # With none, it has learned elsewhere.
        caveat=READS_TRUTH if result["read_the_truth"] else "",
        run=hashlib.sha256(stored).hexdigest()[:12],
    )
