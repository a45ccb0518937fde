"""A model that was trained with plain Stable-Baselines3, on the environment's own spaces."""

import hashlib
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file

from cora_gym._checks import Array
from cora_gym._codec import SLOTS_SCALE, Codec
from cora_gym._problem import Problem

_ROWS = 64
_STATISTICS = "vecnormalize.pkl"
_NEEDS_STATISTICS = (
    "was trained with VecNormalize, and would act differently without its statistics"
)


@contextmanager
def one_thread() -> Iterator[None]:
    """Torch's sums depend on its thread count, and these networks are too small to gain by more."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@dataclass(frozen=True, eq=False)
class PlainModel:
    recipe: bytes  # the policy's class and its keywords, pickled
    weights: dict[str, Array]
    statistics: tuple[Array, ...]  # the mean, spread and limit of a `VecNormalize`, if any
    samples: int

    def predict(self, obs: Array, first_trial: int = 0) -> Array:
        """The deterministic actions for (N, L) observations."""
        if self.statistics:
            mean, spread, limit = self.statistics
            obs = np.clip((obs - mean) / spread, -limit, limit)
        # The last bits of a matrix product depend on its shape. So every product has the same
        # shape, and a trial has the same row in it however the trials are batched.
        start = first_trial % _ROWS
        padded = np.zeros((-(-(start + len(obs)) // _ROWS), _ROWS, obs.shape[1]), np.float32)
        padded.reshape(-1, obs.shape[1])[start : start + len(obs)] = obs
        with one_thread():
            actions = [self._policy.predict(rows, deterministic=True)[0] for rows in padded]
        return np.concatenate(actions)[start : start + len(obs)]

    def check(self, problem: Problem) -> None:
        own, given = (self._policy.observation_space, self._policy.action_space), Codec(problem)
        if own != given.spaces():
            text = "observations {} and actions {}".format
            raise ValueError(
                f"this model was trained for {text(*own)}, "
                f"but the scenario has {text(*given.spaces())}"
            )

    @property
    def fingerprint(self) -> str:
        arrays = (*self.weights.values(), *self.statistics)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]

    @cached_property
    def _policy(self) -> Any:
        policy_class, keywords = pickle.loads(self.recipe)
        with torch.random.fork_rng([]):  # Its first weights must not use up the caller's numbers.
            policy = policy_class(lr_schedule=lambda _: 0.0, **keywords)
        policy.load_state_dict({name: torch.tensor(array) for name, array in self.weights.items()})
        return policy

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_policy"}


def from_model(model: Any) -> PlainModel:
    if not isinstance(model, BaseAlgorithm):
        raise TypeError(f"expected a Stable-Baselines3 model, not {type(model).__name__}")
    if (normalizer := model.get_vec_normalize_env()) is None and _normalized(vars(model)):
        raise ValueError(
            f"this model {_NEEDS_STATISTICS}; load it with env=VecNormalize.load(...), or name "
            f"its .zip with {_STATISTICS} beside it"
        )
    return _plain(vars(model), model.policy.state_dict(), normalizer)


def from_zip(path: Path) -> PlainModel:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is neither a run folder, a policy .npz nor an SB3 .zip")
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise ValueError(f"{path} does not hold a Stable-Baselines3 model")
    normalizer = None
    if _normalized(data):
        if not (beside := path.with_name(_STATISTICS)).exists():
            raise ValueError(f"{path} {_NEEDS_STATISTICS}; save them as {beside}")
        normalizer = pickle.loads(beside.read_bytes())
    return _plain(data, parameters["policy"], normalizer)


def _normalized(data: dict[str, Any]) -> bool:
    """SB3 does not record it, but keeps the last observation as the model saw it, and a raw one.

    If nothing was normalised, the two show the same time left, or in SAC and TD3 one slot apart.
    """
    seen, raw = data.get("_last_obs"), data.get("_last_original_obs")
    if not (isinstance(seen, np.ndarray) and isinstance(raw, np.ndarray)):
        return False
    left, before = (obs[..., -1].astype(float) ** 2 * SLOTS_SCALE for obs in (seen, raw))
    return bool(((np.abs(before - left) > 1.5) & (before > 1.5)).any())


def _plain(data: dict[str, Any], weights: Any, normalizer: Any) -> PlainModel:
    keywords = {name: data[name] for name in ("observation_space", "action_space")}
    keywords |= ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
    statistics: tuple[Array, ...] = ()
    if normalizer is not None and normalizer.norm_obs:
        spread = np.sqrt(normalizer.obs_rms.var + normalizer.epsilon)
        statistics = (normalizer.obs_rms.mean.copy(), spread, np.asarray(normalizer.clip_obs))
    return PlainModel(
        cloudpickle.dumps((data["policy_class"], keywords)),
        {name: tensor.cpu().numpy().copy() for name, tensor in weights.items()},
        statistics,
        int(data["num_timesteps"]),
    )
