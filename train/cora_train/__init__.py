"""Experiments on the CORA environments: evaluate, bench, train, fit, plan, audit and reproduce."""

import importlib
from typing import TYPE_CHECKING, Any

from cora_train.runner.progress import LOADING, phase

if TYPE_CHECKING:
    from cora_train.auditing.audit import Audit, audit
    from cora_train.benchmark.bench import bench
    from cora_train.benchmark.pretrained import Pretrained
    from cora_train.benchmark.result import Benchmark
    from cora_train.compare.evaluate import evaluate
    from cora_train.compare.scores import Comparison
    from cora_train.fitting.fit import fit
    from cora_train.fitting.result import FitResult
    from cora_train.planning.plan import plan
    from cora_train.planning.result import Plan, Recommendation
    from cora_train.reproduction.reproduce import Reproduction, reproduce
    from cora_train.rl.train import train
    from cora_train.rl.vec_env import SB3VecEnv

__all__ = [
    "Audit",
    "Benchmark",
    "Comparison",
    "FitResult",
    "Plan",
    "Pretrained",
    "Recommendation",
    "Reproduction",
    "SB3VecEnv",
    "audit",
    "bench",
    "evaluate",
    "fit",
    "plan",
    "reproduce",
    "train",
]

# Loaded on first use, so that `cora --help` does not wait for the numerical libraries.
_HOMES = {
    "Audit": "auditing.audit",
    "Benchmark": "benchmark.result",
    "Comparison": "compare.scores",
    "FitResult": "fitting.result",
    "Plan": "planning.result",
    "Pretrained": "benchmark.pretrained",
    "Recommendation": "planning.result",
    "Reproduction": "reproduction.reproduce",
    "SB3VecEnv": "rl.vec_env",
    "audit": "auditing.audit",
    "bench": "benchmark.bench",
    "evaluate": "compare.evaluate",
    "fit": "fitting.fit",
    "plan": "planning.plan",
    "reproduce": "reproduction.reproduce",
    "train": "rl.train",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "SB3VecEnv":
        from cora_gym.utils.checks import require_extra

        require_extra("train", "stable_baselines3")
    with phase(LOADING):
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
