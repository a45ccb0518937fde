"""What lay between the environment and an SB3 model in training: `VecNormalize`, `VecFrameStack`.

A saved model does not record it. A model that is played without its statistics still acts, only
worse. So the keyword `vecnormalize` says it, and is asked for where the model leaves a doubt.
"""

import pickle
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from cora_agents.environment.view import EnvView
from cora_agents.trained import sb3_deprecated
from cora_gym.core.codec import SLOTS_SCALE, Codec
from cora_gym.utils.checks import Array

# From N observations and which of the trials start an episode, to what the next step is given.
Transform = Callable[[Array, Array], Array]

_QUESTION = (
    "If it had none, say vecnormalize=False. If it had one, say vecnormalize=FILE, or save the "
    "statistics as vecnormalize.pkl beside its .zip, or load it with env=VecNormalize.load(...)"
)


class Normalize(NamedTuple):
    mean: Array
    spread: Array
    limit: float

    def start(self) -> Transform:
        def apply(obs: Array, starts: Array) -> Array:
            return np.clip((obs - self.mean) / self.spread, -self.limit, self.limit).astype("f4")

        return apply


class Stack(NamedTuple):
    frames: int

    def start(self) -> Transform:
        held: list[Array] = []

        def apply(obs: Array, starts: Array) -> Array:
            earlier = held[1:] if held else [np.zeros_like(obs)] * (self.frames - 1)
            held[:] = [*(np.where(starts[:, None], 0, frame) for frame in earlier), obs.copy()]
            return np.concatenate(held, axis=-1)

        return apply


Steps = tuple[Normalize | Stack, ...]


def normalizing(normalizer: Any) -> Steps:
    """The step of a `VecNormalize` or its file; none if it only scales rewards."""
    if isinstance(normalizer, str | Path):
        try:
            normalizer = pickle.loads(Path(normalizer).read_bytes())
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{normalizer} is not a saved VecNormalize ({error})") from None
    if not hasattr(normalizer, "norm_obs"):
        raise ValueError(f"expected a VecNormalize or its file, not {type(normalizer).__name__}")
    if not normalizer.norm_obs:
        return ()
    if isinstance(statistics := normalizer.obs_rms, dict):
        raise ValueError("VecNormalize of a dictionary is not supported; give a function instead")
    spread = np.sqrt(statistics.var + normalizer.epsilon)
    return (Normalize(statistics.mean.copy(), spread, float(normalizer.clip_obs)),)


class LastStep(NamedTuple):
    """What a model keeps of its last step of training."""

    seen: Array | None  # the observations as the model saw them; `set_env` drops them
    kept_original: bool  # On-policy, only with `VecNormalize`; off-policy, always.

    def saw_raw(self, codec: Codec) -> bool | None:
        """Whether the model was given the environment's own observations; None if nothing shows."""
        if self.seen is None or self.seen.shape[-1] % codec.length:
            return None
        places, width = codec.shape[0], _user_width(codec)
        obs = self.seen[..., -codec.length :].astype(float)
        present, server = obs[..., width - 1 : places * width : width], obs[..., places * width :]
        slots = obs[..., codec.scaling.shape[1] - 1] ** 2 * SLOTS_SCALE
        whole = (np.abs(slots - slots.round()) < 1e-6 * slots) & (slots > 0.5)
        return bool(np.isin(present, (0, 1)).all() and (server >= 0).all() and whole.all())


def _user_width(codec: Codec) -> int:
    """How many numbers of an observation describe one user. The last of them is `present`."""
    _, size, resources = codec.shape
    return size + size * resources + resources + 1


@dataclass(frozen=True, eq=False)
class Inputs:
    steps: Steps  # what is known to have been there, from the environment outward
    complete: bool  # whether that is certainly all
    beside: Steps | None  # from a file of statistics beside the model, which may be another's
    last: LastStep | None  # None if this version of SB3 keeps it in an unknown form
    off_policy: bool
    constant_inputs: frozenset[int]  # those that were 1 in all of training; see `sb3_deprecated`
    behind: tuple[str, ...] = ()  # wrappers of its own environment that change what passes

    def space(self, given: Any) -> Any:
        """The observation space after the steps."""
        for step in self.steps:
            if isinstance(step, Stack) and isinstance(given, Box):
                low, high = (np.repeat(end, step.frames, -1) for end in (given.low, given.high))
                given = Box(low, high, dtype=given.dtype.type)
        return given

    def resolve(self, view: EnvView, vecnormalize: Any) -> Steps:
        wrapped = bool(view.wrapping.suspects)
        if self.behind and not wrapped:
            raise ValueError(
                f"this model was trained behind {', '.join(self.behind)}; enter it as "
                '(model, {"wrappers": model.get_env()})'
            )
        if vecnormalize is not None:
            stacks = tuple(step for step in self.steps if isinstance(step, Stack))
            return (() if vecnormalize is False else normalizing(vecnormalize)) + stacks
        if self.complete:
            return self.steps
        return self._unstated_normalization(view.codec, wrapped) + self.steps

    def _unstated_normalization(self, codec: Codec, wrapped: bool) -> Steps:
        if self.last is None:
            raise ValueError(
                "this version of Stable-Baselines3 does not show whether the model was trained "
                "with VecNormalize; say vecnormalize=FILE, or vecnormalize=False"
            )
        raw = self.last.saw_raw(codec)
        if raw:
            return ()
        if not self.last.kept_original:
            if raw is False and not wrapped:
                raise ValueError(
                    "this model was trained behind a wrapper that changes the observations; give "
                    "that as `wrappers`"
                )
            return ()
        if raw is None and _user_width(codec) - 1 in self.constant_inputs:
            warnings.warn(sb3_deprecated.WARNING, FutureWarning, stacklevel=1)
            return ()
        if self.beside is not None:
            return self.beside
        if wrapped and self.off_policy:
            doubt = "behind wrappers, this model does not show whether it had a VecNormalize too"
            warnings.warn(f"{doubt}, and is played without. {_QUESTION}", stacklevel=1)
            return ()
        raise ValueError(
            f"this model {'may have been' if raw is None else 'was'} trained with VecNormalize "
            f"or another wrapper of observations, and would act differently without it. {_QUESTION}"
        )
