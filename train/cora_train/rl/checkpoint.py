"""A run's checkpoint: SB3's own archive, with our part of the state as plain data.

No class of ours is read from it, so that classes can move and change.
"""

import base64
import io
import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

from cora_gym.utils.files import atomic
from cora_train.rl.learning import models
from cora_train.rl.learning.task import Task

FORMAT = 2


def save(model: Any, task: Task, path: Path) -> None:
    model.task_state = {"format": FORMAT, "samples": task.samples, **task.prices.state()}
    model.save(archive := io.BytesIO(), include=["replay_buffer"])
    with atomic(path) as file:
        file.write(archive.getvalue())


def load(algorithm: str, task: Task, path: Path) -> Any:
    """The model. `task` gets its state back too."""
    try:
        with zipfile.ZipFile(path) as archive:
            stored = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is damaged; delete it to start the run again") from None
    ours: dict[str, Any] = {"memory": None}
    if isinstance(policy := task.actions.policy, type):
        ours["policy_class"] = policy
    if "memory" in stored:
        ours["task_state"] = _from_format_1(stored["memory"])
    model = models.CLASSES[algorithm].load(path, task, device="cpu", custom_objects=ours)
    vars(model).pop("memory", None)
    state = dict(ours.get("task_state") or model.task_state)
    if (version := state.pop("format")) > FORMAT:
        raise ValueError(f"{path} has format {version}; upgrade cora-gym to read it")
    task.samples = state.pop("samples")
    task.prices.restore(state)
    return model


class _Fields:
    """Takes the attributes of a pickled object whose class is gone."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _Fields if module.startswith("cora_") else super().find_class(module, name)


def _from_format_1(entry: dict[str, str]) -> dict[str, Any]:
    """Format 1 pickled the prices' object itself."""
    memory = _Unpickler(io.BytesIO(base64.b64decode(entry[":serialized:"]))).load()
    names = {"values": "prices", "_error": "error", "_integral": "integral"}
    prices = {
        new: vars(memory.prices)[old] for old, new in names.items() if old in vars(memory.prices)
    }
    return {"format": 1, "samples": memory.samples, **prices}
