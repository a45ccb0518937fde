"""The kinds of action of the online policy: gated amounts, or one option.

In NumPy, outputs are (n, width) with the head's offsets added, and each user has G actions,
(n, G, ...). In torch, users lie along the last axis, where it is fastest.
"""

from typing import Protocol

import numpy as np
import torch
from scipy.special import expit

from cora_agents.trained.heads import Head
from cora_gym.utils.checks import Array
from cora_train.rl.learning.categorical import ENTROPY_GAIN, logits
from cora_train.rl.learning.gated import GATE_GAIN, GatedDistribution
from cora_train.rl.online.experience import Users
from cora_train.rl.online.networks import tensor

_PLENTY = 8.0  # A cap counts as at most this many budgets, or spreads of what it moves.


class Actions(Protocol):
    width: int
    limit: Array  # (K,), the most that a cap counts as

    def mode(self, outputs: Array) -> Array:
        """The one action without noise."""

    def sample(self, outputs: Array, noise: Array, count: int, rng: np.random.Generator) -> Array:
        """`count` actions for each user. `noise`, (n, 1, 1), is that of amounts."""

    def choices(self, users: Users, actions: Array) -> Array:
        """What users get, (n, G, W)."""

    def evaluate(
        self, outputs: torch.Tensor, log_noise: torch.Tensor, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The log probabilities of actions, (G, n), and the entropy to be rewarded."""


class Amounts(Actions):
    """K amounts and K gates. A gate is open if it is positive."""

    def __init__(self, head: Head, coefficients: Array) -> None:
        self._problem = problem = head.problem
        self.width, self.limit = 2 * len(head.unit), np.full(len(head.unit), np.inf)
        if problem.linear and problem.menu.listed is None:
            spreads = problem.coefficient_scale / problem.feature_scale[:, None]
            moving = np.where(coefficients != 0, spreads, 0).max(axis=0)
            with np.errstate(divide="ignore"):
                self.limit = 2 * _PLENTY * np.maximum(1 / moving, problem.budget)

    def mode(self, outputs: Array) -> Array:
        return outputs[:, None]

    def sample(self, outputs: Array, noise: Array, count: int, rng: np.random.Generator) -> Array:
        means, gates = np.split(outputs[:, None], 2, axis=2)
        shape = len(outputs), count, means.shape[2]
        amounts = means + noise * rng.standard_normal(shape, np.float32)
        opened = expit(GATE_GAIN * gates) - rng.random(shape, np.float32)
        return np.concatenate([amounts, opened], axis=2)

    def choices(self, users: Users, actions: Array) -> Array:
        (shares, gates), caps = np.split(actions, 2, axis=2), users.caps[:, None]
        amounts = (shares + 1) / 2 * np.minimum(caps, self.limit)
        amounts = amounts.clip(0, np.minimum(caps, self._problem.slot_cap))
        amounts *= gates > 0
        everyone, unlimited = np.ones(actions.shape[:2], bool), np.full_like(self.limit, np.inf)
        return self._problem.menu.grant(users.features[:, None], everyone, amounts, unlimited)

    def evaluate(
        self, outputs: torch.Tensor, log_noise: torch.Tensor, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        distribution = GatedDistribution(self.width)
        distribution.proba_distribution(outputs, log_noise.expand(self.width, -1))
        return distribution.log_prob(actions), distribution.entropy().mean()


class Categorical(Actions):
    """The number of an option, drawn from a softmax of the scores."""

    def __init__(self, head: Head) -> None:
        self.width, self.limit = len(head.options), head.unit
        self._listed = np.asarray(head.problem.menu.listed)

    def mode(self, outputs: Array) -> Array:
        return np.asarray(outputs.argmax(axis=1)[:, None, None])

    def sample(self, outputs: Array, noise: Array, count: int, rng: np.random.Generator) -> Array:
        cumulative = logits(tensor(outputs)).exp().cumsum(dim=1)
        draws = tensor(rng.random((len(outputs), count))) * cumulative[:, -1:]
        return torch.searchsorted(cumulative, draws).numpy()[..., None]

    def choices(self, users: Users, actions: Array) -> Array:
        return np.asarray(self._listed[actions[..., 0]])

    def evaluate(
        self, outputs: torch.Tensor, log_noise: torch.Tensor, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        log_chances = logits(outputs).log_softmax(dim=1)[0]
        entropy = -(log_chances.exp() * log_chances).sum(dim=0).mean()
        return log_chances.gather(0, actions[:, 0].long()), ENTROPY_GAIN * entropy


def actions_for(head: Head, coefficients: Array) -> Actions:
    """For users whose mean Z is `coefficients`."""
    return Categorical(head) if head.options else Amounts(head, coefficients)
