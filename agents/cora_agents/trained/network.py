"""A policy from `cora train`, as plain arrays. It loads without torch and without pickle."""

import hashlib
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cora_agents.trained.heads import Head
from cora_agents.trained.network_inputs import InputScaling
from cora_gym import Observation
from cora_gym.utils.checks import Array
from cora_gym.utils.files import atomic
from cora_gym.utils.jit import kernel

FORMAT = 2  # It adds options. A policy for amounts is still written as format 1.
BEST, LAST = "best.npz", "last.npz"


@dataclass(frozen=True, eq=False)
class Network:
    shape: tuple[int, ...]  # (S, D, K) of the scenario that it was trained on
    scaling: InputScaling
    layers: tuple[Array, ...]  # each (1 + inputs, outputs), the bias first; ReLU between them
    squashed: bool  # whether tanh follows the last
    prices: Array  # (K,), where they settled in training
    theta: Array  # (K,)
    samples: int
    options: dict[str, list[float]]  # as in `Head`

    def predict(self, inputs: Array) -> Array:
        for layer in self.layers:
            outputs = np.empty((len(inputs), layer.shape[1]), np.float32)
            _dense(inputs, layer, outputs)
            inputs = np.maximum(outputs, 0)
        return np.tanh(outputs) if self.squashed else outputs

    def decide(self, view: Observation, head: Head) -> Array:
        """Decide at the prices of a queue (Eq. 7) that starts where it settled in training."""
        problem = head.problem
        overspent = problem.budget * view.slots_left[:, None] - view.budget_left
        prices = np.maximum(self.prices + overspent / self.theta, 0)[:, None]
        outputs = self.predict(self.scaling.inputs(view, prices, problem.horizon))
        return head.decision(outputs + head.offsets(view.features, prices), view.caps)

    def check(self, head: Head) -> None:
        problem = head.problem
        _check_options(self.options, head.options)
        if problem.shape != self.shape:
            text = "{} user(s) a slot, {} feature(s) and {} resource(s)".format
            raise ValueError(
                f"this policy was trained for {text(*self.shape)}, "
                f"but the scenario has {text(*problem.shape)}"
            )
        size = self.shape[1]
        center, scale = self.scaling.center[:size], self.scaling.scale[:size]
        if problem.users_stay:  # Training has widened the scales of newcomers.
            scale = np.minimum(scale, problem.feature_scale)
        change = np.abs([problem.feature_center - center, problem.feature_scale - scale])
        if (change > 2 * np.minimum(scale, problem.feature_scale)).any():
            warnings.warn(
                "this policy was trained on users with very different features", stacklevel=1
            )

    @property
    def fingerprint(self) -> str:
        content = b"".join(array.tobytes() for array in self._arrays().values())
        return hashlib.sha256(content).hexdigest()[:12]

    def save(self, path: Path) -> None:
        with atomic(path) as file:
            arrays: dict[str, Any] = self._arrays()
            np.savez(file, **arrays)  # Before NumPy 2.2, `allow_pickle` would be one more array.

    def _arrays(self) -> dict[str, Array]:
        named = {name: getattr(self, name) for name in ("shape", "squashed", "prices", "theta")}
        named |= {
            "format": FORMAT if self.options else 1,
            "samples": self.samples,
            **vars(self.scaling),
        }
        named |= {f"layer{i}": layer for i, layer in enumerate(self.layers)}
        if self.options:
            named |= {"options": list(self.options), "option_prices": list(self.options.values())}
        return {name: np.asarray(value) for name, value in named.items()}


def _check_options(trained: dict[str, list[float]], given: dict[str, list[float]]) -> None:
    if len(trained) != len(given):
        own, other = (f"{len(each):,} options" if each else "amounts" for each in (trained, given))
        raise ValueError(f"this policy was trained for {own}, but the scenario has {other}")
    for number, (own, other) in enumerate(zip(trained, given, strict=True)):
        prices = trained[own], given[other]
        if own != other or len(prices[0]) != len(prices[1]) or not np.allclose(*prices, atol=0):
            raise ValueError(
                f"this policy was trained for other options: its number {number} is {own!r} at a "
                f"price of {prices[0]}, but the scenario's is {other!r} at {prices[1]}"
            )


def load(path: Path) -> Network:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if (version := int(stored["format"])) <= FORMAT:
                return _from_arrays(dict(stored))
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{path} is damaged, or is not a policy from `cora train`") from None
    raise ValueError(f"{path} has format {version}; upgrade cora-gym to read it")


def _from_arrays(stored: dict[str, Array]) -> Network:
    depth = sum(name.startswith("layer") for name in stored)
    layers = tuple(stored[f"layer{i}"] for i in range(max(depth, 1)))
    widths = [len(stored["scale"]), *(layer.shape[-1] for layer in layers)]
    if any(layer.shape != (1 + widths[i], widths[i + 1]) for i, layer in enumerate(layers)):
        raise ValueError("the layers do not fit together")  # The kernel checks no bounds.
    options = {}
    if stored["format"] > 1:
        names, prices = stored["options"].tolist(), stored["option_prices"].tolist()
        options = dict(zip(names, prices, strict=True))
        if len(options) != widths[-1]:
            raise ValueError("each option needs a score")
    return Network(
        shape=tuple(stored["shape"].tolist()),
        scaling=InputScaling(stored["center"], stored["scale"]),
        layers=layers,
        squashed=bool(stored["squashed"]),
        prices=stored["prices"],
        theta=stored["theta"],
        samples=int(stored["samples"]),
        options=options,
    )


@kernel
def _dense(inputs: Array, layer: Array, outputs: Array) -> None:
    """Unlike BLAS, this adds in one order, whatever the batch and the number of threads."""
    width = outputs.shape[1]
    for n in range(len(inputs)):
        for j in range(width):
            outputs[n, j] = layer[0, j]
        for i in range(inputs.shape[1]):
            value = inputs[n, i]
            for j in range(width):
                outputs[n, j] += value * layer[1 + i, j]
