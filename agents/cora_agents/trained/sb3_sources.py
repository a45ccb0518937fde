"""Where an SB3 model comes from: an object, a `.zip`, or a run folder of rl-baselines3-zoo."""

import copy
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

from cora_agents.environment.wrappers import wrapping
from cora_agents.trained.sb3_deprecated import constant_inputs
from cora_agents.trained.sb3_inputs import Inputs, LastStep, Stack, Steps, normalizing
from cora_agents.trained.sb3_model import PlainModel
from cora_gym.core.codec import Codec
from cora_gym.utils.checks import Array, require_extra

_STATISTICS = "vecnormalize.pkl"
_HARMLESS = ("VecMonitor", "VecCheckNan", "VecVideoRecorder")
# Only training needs these, and they may be classes of a library that is not installed.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")


def from_model(model: Any) -> PlainModel:
    steps: Steps = ()
    env, behind = model.get_env(), []
    while isinstance(env, VecEnvWrapper):
        if isinstance(env, VecNormalize):
            steps = normalizing(env) + steps
        elif isinstance(env, VecFrameStack):
            steps = (Stack(env.stacked_obs.n_stack), *steps)
        env = env.venv
    for member in getattr(env, "envs", [])[:1]:
        if problem := getattr(member.unwrapped, "problem", None):
            found = wrapping(member, Codec(problem))
            behind = found.observations + found.actions
    frozen = _freeze(vars(model), model.get_parameters())
    complete = model.get_vec_normalize_env() is not None
    inputs = replace(frozen.inputs, steps=steps, complete=complete, behind=tuple(behind))
    return replace(frozen, inputs=inputs)


def from_zip(path: Path) -> PlainModel:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is neither a run folder, a policy .npz nor an SB3 .zip")
    unneeded = dict.fromkeys(_SCHEDULES, 0.0)
    data, parameters, _ = load_from_zip_file(path, custom_objects=unneeded, device="cpu")
    if not data or "policy_class" not in data or "policy" not in {*parameters, *data}:
        raise ValueError(f"{path} does not hold a Stable-Baselines3 model")
    frozen = _freeze(data, parameters)
    # The first name is that of SB3's `CheckpointCallback`.
    own = path.with_name(re.sub(r"(_\d+_steps)?\.zip$", r"_vecnormalize\1.pkl", path.name))
    own = own if own != path and own.exists() else None  # type: ignore[assignment]
    if settings := next(path.parent.glob("*/config.yml"), None):
        return _with_zoo_settings(frozen, settings, own)
    if (file := own or path.with_name(_STATISTICS)).exists():
        return replace(frozen, inputs=replace(frozen.inputs, beside=normalizing(file)))
    return frozen


def _with_zoo_settings(frozen: PlainModel, path: Path, statistics: Path | None) -> PlainModel:
    """The zoo puts `env_wrapper` innermost, then `normalize`, then `frame_stack`."""
    require_extra("clients", "yaml")
    import yaml

    # The file names Python classes. It is trusted as far as the pickles beside it are.
    try:
        config = dict(yaml.load(path.read_text("utf-8"), yaml.UnsafeLoader))
    except (yaml.YAMLError, TypeError) as error:
        raise ValueError(f"{path} is not the configuration of a zoo run: {error}") from None
    outer = config.get("vec_env_wrapper") or []
    for wrapper in outer if isinstance(outer, list) else [outer]:
        if not any(name in str(wrapper) for name in _HARMLESS):
            raise ValueError(f"{path}: a run with the vec_env_wrapper {wrapper} cannot be played")
    steps: Steps = ()
    if config.get("normalize"):
        if not (statistics := statistics or path.with_name(_STATISTICS)).exists():
            raise ValueError(f"this run was trained with VecNormalize, but lacks {statistics}")
        steps = normalizing(statistics)
    if config.get("frame_stack"):
        steps = (*steps, Stack(int(config["frame_stack"])))
    if config.get("env_wrapper"):
        require_extra("clients", "rl_zoo3")
        from rl_zoo3.utils import get_wrapper_class

        frozen = replace(frozen, wrappers=(get_wrapper_class(config),))
    return replace(frozen, inputs=replace(frozen.inputs, steps=steps, complete=True))


def _freeze(data: dict[str, Any], parameters: dict[str, Any]) -> PlainModel:
    keywords = {name: copy.deepcopy(data[name]) for name in ("observation_space", "action_space")}
    for space in keywords.values():
        space.seed(0)  # Its generator is no part of the policy, and differs in each process.
    keywords |= ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
    inputs = Inputs(
        steps=(),
        complete=False,
        beside=None,
        last=_last_step(data),
        off_policy="buffer_size" in data,
        constant_inputs=constant_inputs([v for k, v in parameters.items() if "optimizer" in k]),
    )
    weights: dict[str, Array] | bytes
    if "policy" in parameters:
        weights = {name: each.cpu().numpy().copy() for name, each in parameters["policy"].items()}
    else:  # SB3 saves such a policy whole too, as it does SBX's.
        weights = cloudpickle.dumps(data["policy"])
    return PlainModel((data["policy_class"], keywords), weights, inputs, int(data["num_timesteps"]))


def _last_step(data: dict[str, Any]) -> LastStep | None:
    """SB3 has no public form of these. Without them, `Inputs` asks the user."""
    try:
        seen, original = data["_last_obs"], data["_last_original_obs"]
    except KeyError:
        return None
    return LastStep(seen.copy() if isinstance(seen, np.ndarray) else None, original is not None)
