"""Experiments on the CORA environments: evaluate, train, fit, plan and reproduce."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cora_train._evaluate import evaluate

__all__ = ["evaluate"]

# Loaded on first use, so that `cora --help` does not wait for the numerical libraries.
_HOMES = {
    "evaluate": "_evaluate",
    "fit": "_fit",
    "plan": "_plan",
    "reproduce": "_reproduce",
    "train": "_rl",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
