"""A trained policy as an agent, whatever it comes from."""

import sys
from pathlib import Path
from typing import Any

from cora_agents.base import Agent
from cora_agents.trained.heads import head_of
from cora_agents.trained.network import BEST, Network, load
from cora_gym import Observation
from cora_gym.utils.checks import Array, require_extra, unknown, whole


class Policy(Agent):
    """A policy from `cora train`. It acts deterministically, and learns no more."""

    batched = True

    def __init__(
        self, env: Any, seed: int | None, network: Network, samples: Any = None, **keywords: Any
    ) -> None:
        for keyword in keywords:
            raise TypeError(f"a trained policy: {unknown('keyword', keyword, ['samples'])}")
        super().__init__(env, seed)
        score_levels = self.problem.users_stay and bool(network.options)
        self._network, self._head = network, head_of(self.problem, score_levels)
        network.check(self._head)
        self.samples = float(network.samples if samples is None else whole("samples", samples))

    def decide(self, view: Observation) -> Array:
        return self._network.decide(view, self._head)


def freeze(source: Any) -> Any:
    """A policy that can be pickled, and that later training of an SB3 model leaves alone.

    `source` is a run folder of ours or of rl-baselines3-zoo, a policy's `.npz`, an SB3 model or
    its `.zip`. Anything else is returned as it is.
    """
    if isinstance(source, Path):
        path = _file_of(source) if source.is_dir() else source
        if path.suffix == ".npz":
            return load(path)
        require_extra("train", "stable_baselines3")
        from cora_agents.trained.sb3_sources import from_zip

        return from_zip(path)
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    if sb3 and isinstance(source, sb3.BaseAlgorithm):
        from cora_agents.trained.sb3_sources import from_model

        return from_model(source)
    return source


def _file_of(folder: Path) -> Path:
    """Our best policy; or the zoo's final model, and its best while the run is unfinished."""
    zoo = [folder / f"{path.parent.name}.zip" for path in folder.glob("*/config.yml")]
    for path in [folder / BEST, *zoo, *[folder / "best_model.zip"] * bool(zoo)]:
        if path.exists():
            return path
    runs = [path.parent for path in folder.glob(f"*/{BEST}")]
    if runs := sorted(runs + [path.parents[1] for path in folder.glob("*/*/config.yml")]):
        raise ValueError(f"{folder} holds several runs; name one, such as {runs[0]}")
    missing = "saved model yet" if zoo else BEST
    raise ValueError(f"{folder} is not the folder of a training run: it has no {missing}")
