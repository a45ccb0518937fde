"""The policy of `cora train ppo`, and PPO's update of it in a learned model."""

import numpy as np
import torch
from torch.nn import functional

from cora_agents.trained.heads import head_of
from cora_gym.utils.checks import Array
from cora_train.rl.online.actions import actions_for
from cora_train.rl.online.experience import Experience, Users
from cora_train.rl.online.model import Model
from cora_train.rl.online.networks import Networks, tensor

_WIDTH, _RATE, _CLIP = 64, 5e-3, 0.2
_USERS, _MINIBATCHES, _TWINS = 256, 2, 8
_ENTROPY, _EXCESS, _RANGE = 0.02, 0.1, 1.2
WIDE_NOISE, _WIDE_SHARE = 0.4, 0.125
_PRICE_SPREAD, _PRICE_STEP = 0.4, 0.05
_FIRST, _LOWEST, _HIGHEST = -1.0, -5.0, 4.0  # Log prices.
_TRUSTED = 200  # With this many answers, a price can fall half of the way to the lowest.


class Policy:
    """Maps a user and the prices to a choice.

    Attributes:
        log_prices: (K,), of a mean cap in complaints, around which it has been trained.
    """

    def __init__(self, experience: Experience, users: Users, rng: np.random.Generator) -> None:
        self._experience, self._rng, self._problem = experience, rng, experience.problem
        _, size, resources = self._problem.shape
        self._typical = users.coefficients.mean(axis=0)
        self._head = head_of(self._problem)
        self._actions = actions_for(self._head, self._typical)
        widths = [size + size * resources + 2 * resources, _WIDTH, _WIDTH, self._actions.width]
        self._network = Networks(1, widths, rng)
        self._relevance = np.ones(size)
        self._unit = np.minimum(self._problem.cap_scale, self._actions.limit)
        self.log_prices = np.full(resources, _FIRST)

    def choose(self, users: Users, log_prices: Array, exploring: Array | None = None) -> Array:
        """The choices without noise, (n, W). Users who are `exploring` get random outputs."""
        outputs = self._network.predict(self._inputs(users, log_prices)[None])[0]
        if exploring is not None:
            outputs[exploring] = self._rng.uniform(-1, 1, outputs[exploring].shape)
        return self._best(users, outputs + self._offsets(users, log_prices))

    def overspending(self, choices: Array, pace: Array) -> Array:
        """Of these choices over the `pace` of a user, (K,), as a share from -1 to 1."""
        spend = self._problem.menu.price(choices).mean(axis=0)
        spare = np.maximum(pace - self._problem.floor, 1e-6 * self._unit)
        return np.asarray(((spend - pace) / spare).clip(-1, 1))

    def train(
        self, model: Model, population: Users, pace: Array, steps: int, noise: tuple[float, float]
    ) -> None:
        """PPO on -loss - price · allocation, with dual ascent towards a spend of `pace` a user."""
        rng, count = self._rng, _USERS * _MINIBATCHES
        self._relevance = model.relevance()
        # A model of a few answers sees no gain anywhere, and would make every resource free.
        lowest = _LOWEST + (_FIRST - _LOWEST) / (1 + self._experience.answers.rows / _TRUSTED)
        for done in self._network.anneal(steps, _RATE):
            users = population.take(rng.integers(len(population.caps), size=count))
            log_prices = rng.normal(self.log_prices, _PRICE_SPREAD, users.caps.shape)
            inputs = self._inputs(users, log_prices)[None]
            offsets = self._offsets(users, log_prices)
            outputs = self._network.predict(inputs)[0] + offsets
            # Narrow noise finds no threshold that has moved far, so some users keep a wide one.
            narrow = noise[0] * (noise[1] / noise[0]) ** done
            spread = np.where(rng.random((count, 1, 1)) < _WIDE_SHARE, WIDE_NOISE, narrow)
            actions = self._actions.sample(outputs, spread, _TWINS, rng)
            choices = self._actions.choices(users, actions)
            amounts = self._problem.menu.price(choices)
            charges = (amounts @ (np.exp(log_prices) / self._unit)[..., None])[..., 0]
            rewards = -model.losses(users, choices) - charges
            # Once normalised, this equals the leave-one-out baseline.
            advantages = rewards - rewards.mean(axis=1, keepdims=True)
            advantages /= advantages.std() + 1e-6
            self._update(inputs, outputs, offsets, spread[:, 0], actions, advantages)
            self.log_prices += _PRICE_STEP * self.overspending(self._best(users, outputs), pace)
            self.log_prices = self.log_prices.clip(lowest, _HIGHEST)

    def _update(self, inputs: Array, *rollout: Array) -> None:
        """One epoch. Users lie along the last axis, where torch is fastest."""
        outputs, offsets, noise, actions, advantages = rollout
        parts = outputs[:, None], offsets[:, None], np.log(noise), actions, advantages
        batches = [tensor(np.moveaxis(part, 0, -1)).chunk(_MINIBATCHES, dim=-1) for part in parts]
        for rows, old, offset, log_noise, taken, advantage in zip(
            tensor(inputs).chunk(_MINIBATCHES, dim=1), *batches, strict=True
        ):
            before, _ = self._actions.evaluate(old, log_noise, taken)
            means = self._network(rows).transpose(1, 2).contiguous()
            now, entropy = self._actions.evaluate(means + offset, log_noise, taken)
            ratio = (now - before).clamp(max=2).exp()
            gain = torch.minimum(ratio * advantage, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantage)
            # Far past its range an output has no gradient, and could not follow a new model.
            excess = functional.softshrink(means, _RANGE).square().mean()
            self._network.descend(_EXCESS * excess - gain.mean() - _ENTROPY * entropy)

    def _best(self, users: Users, outputs: Array) -> Array:
        return self._actions.choices(users, self._actions.mode(outputs))[:, 0]

    def _offsets(self, users: Users, log_prices: Array) -> Array:
        return self._head.offsets(users.features, np.exp(log_prices) / self._unit)

    def _inputs(self, users: Users, log_prices: Array) -> Array:
        effects = (users.coefficients - self._typical) / self._problem.coefficient_scale
        parts = [
            self._experience.standardise(users.features) * self._relevance,
            (3 * effects * self._relevance[:, None]).reshape(len(effects), -1),
            np.minimum(users.caps, self._actions.limit) / self._unit - 1,
            np.broadcast_to(log_prices, users.caps.shape),
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)
