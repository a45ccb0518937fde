"""The kinds of action that an algorithm can learn. The rest of training does not know which."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete, Space
from torch.nn import functional

from cora_agents.trained.heads import Head, OptionHead
from cora_gym.core.actions import encode
from cora_gym.utils.checks import Array
from cora_train.rl.learning.categorical import LOGIT_RANGE, SCORE_GAIN, CategoricalPolicy
from cora_train.rl.learning.gated import GATE_GAIN, GatedPolicy
from cora_train.rl.recipe import Recipe

_DOUBT = 0.04  # Labels that are spread by this share leave a cloned policy open to exploration.
_MOST_REPLAYED_SCORES = 10_000_000  # Each checkpoint holds the replay buffer.


class Actions(ABC):
    """Unless a subclass says otherwise, SB3's action is the outputs of the head.

    Attributes:
        space: of one user's action.
        policy: SB3's policy for it.
        keywords: that policy's own.
        shown: how many of the head's offsets follow the network's inputs in an observation.
        limits: the highest values of SB3's arguments.
    """

    space: Space[Any]
    policy: type | str = "MlpPolicy"
    shown = 0

    def __init__(self, head: Head) -> None:
        self.head = head
        self.keywords: dict[str, float] = {}
        self.limits: dict[str, int] = {}

    def for_env(self, actions: Array, offsets: Array) -> Array:
        """Each user's action, as the head's `action` gives it."""
        return self.head.action(actions + offsets)

    @abstractmethod
    def taken(self, info: Mapping[str, Any], caps: Array) -> Array:
        """What the users of a step got, a row for each place."""

    @abstractmethod
    def cloning_loss(self, outputs: torch.Tensor, taken: torch.Tensor) -> torch.Tensor:
        """How far outputs, with their offsets, are from what a teacher has `taken`."""


class Amounts(Actions):
    def __init__(self, head: Head, gates: bool, on_policy: bool) -> None:
        super().__init__(head)
        self.space = Box(-1.0, 1.0, (len(head.unit) * (1 + gates),))
        if gates and on_policy:
            self.policy = GatedPolicy

    def taken(self, info: Mapping[str, Any], caps: Array) -> Array:
        return encode(info["allocation"], caps).reshape(-1, caps.shape[-1])

    def cloning_loss(self, outputs: torch.Tensor, taken: torch.Tensor) -> torch.Tensor:
        amounts, gates = outputs[:, : taken.shape[1]], outputs[:, taken.shape[1] :]
        loss = (amounts - taken).abs()
        if gates.numel():
            given = (taken > -1).float()
            loss = given * loss + functional.binary_cross_entropy_with_logits(
                GATE_GAIN * gates, _DOUBT / 2 + (1 - _DOUBT) * given
            )
        return loss.mean()


class Scores(Actions):
    """For SAC and TD3, whose actions are continuous: a score for each option."""

    head: OptionHead

    def __init__(self, head: OptionHead) -> None:
        super().__init__(head)
        self.space = Box(-1.0, 1.0, (len(head.options),))
        self.limits = {"buffer_size": _MOST_REPLAYED_SCORES // len(head.options)}

    def taken(self, info: Mapping[str, Any], caps: Array) -> Array:
        return self.head.numbers(info).ravel().astype(np.int64)

    def cloning_loss(self, outputs: torch.Tensor, taken: torch.Tensor) -> torch.Tensor:
        log_chances = (SCORE_GAIN * outputs).log_softmax(dim=1)
        spread = -log_chances.clamp(min=-LOGIT_RANGE).mean()  # This leaves out the unavailable.
        return (1 - _DOUBT) * functional.nll_loss(log_chances, taken) + _DOUBT * spread


class Categorical(Scores):
    """For PPO and A2C: the number of an option."""

    policy = CategoricalPolicy

    def __init__(self, head: OptionHead) -> None:
        super().__init__(head)
        self.shown = len(head.options)
        self.space = Discrete(self.shown)
        if head.problem.users_stay:  # There, the bonus that suits a gate suits an option too.
            self.keywords = {"entropy_gain": 1.0}

    def for_env(self, actions: Array, offsets: Array) -> Array:
        return actions


def actions_for(head: Head, recipe: Recipe) -> Actions:
    on_policy = "n_steps" in recipe
    if isinstance(head, OptionHead):
        return Categorical(head) if on_policy else Scores(head)
    return Amounts(head, recipe["gates"], on_policy)
