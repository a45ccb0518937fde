"""A trained policy as an agent."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cora_agents._agent import Agent
from cora_agents._network import BEST, Network, load
from cora_gym._checks import Array, require_extra, unknown
from cora_gym._codec import Observation

if TYPE_CHECKING:
    from cora_agents._sb3 import PlainModel


class Policy(Agent):
    """Acts deterministically, and learns no more.

    Args:
        source: a run folder (its best policy), a policy's `.npz`, a Stable-Baselines3 model or
            its `.zip`, or what `freeze` returns.
    """

    def __init__(self, env: Any, seed: int | None = None, *, source: Any, **keywords: Any) -> None:
        for keyword in keywords:
            raise TypeError(f"a trained policy: {unknown('keyword', keyword, [])}")
        super().__init__(env, seed)
        self._frozen = freeze(source)
        self._frozen.check(self.problem)
        self._samples = float(self._frozen.samples)

    def act(self, obs: Array) -> Array:
        if isinstance(self._frozen, Network):
            return super().act(obs)
        if np.shape(obs) != (shape := (*self._lead, self._codec.length)):
            raise ValueError(f"the observation has shape {np.shape(obs)}, but must have {shape}")
        action = self._frozen.predict(np.reshape(obs, (self._trials, -1)), self._seed or 0)
        return action if self._lead else action[0]

    def _decide(self, view: Observation) -> Array:
        assert isinstance(self._frozen, Network)
        return self._frozen.allocate(view, self.problem)


def freeze(source: Any) -> "Network | PlainModel":
    """The whole policy as an object that can be pickled, and that later training leaves alone."""
    if isinstance(source, Network):
        return source
    if isinstance(source, Path) and source.is_dir():
        return load(_best_of(source))
    if isinstance(source, Path) and source.suffix == ".npz":
        return load(source)
    require_extra("train", "stable_baselines3")
    from cora_agents import _sb3

    if isinstance(source, _sb3.PlainModel):
        return source
    return _sb3.from_zip(source) if isinstance(source, Path) else _sb3.from_model(source)


def _best_of(folder: Path) -> Path:
    if (folder / BEST).exists():
        return folder / BEST
    if runs := sorted(folder.glob(f"*/{BEST}")):
        raise ValueError(f"{folder} holds several runs; name one, such as {runs[0].parent}")
    raise ValueError(f"{folder} is not the folder of a training run: it has no {BEST}")
