"""The learned world: what a choice does to a user, and what loss is then to be expected."""

import numpy as np
from scipy.special import expit
from torch.nn import functional

from cora_gym.core import effect
from cora_gym.utils.checks import Array
from cora_train.rl.online.experience import Experience, Users
from cora_train.rl.online.labels import Labels
from cora_train.rl.online.networks import Networks, tensor

MEMBERS = 4
_WIDTH, _BATCH, _RATE = 32, 128, 0.02
# The priors, in nats: the weight of an input's log norm, and of a squared weight.
_SPARSITY, _DECAY = 3.5, 0.03
_SMALL_NORM = 0.1
_FEW = 400  # With fewer answers the priors count no more, or they would remove every input.
_PERTURBATION, _DISCOUNT = 0.03, 0.1
_BOOTSTRAP_SHAPE = 8.0  # Of the Gamma weights. At 1, the Bayesian bootstrap, members fit worse.


class Model:
    """An ensemble of networks, each fitted to the answers under its own random weights.

    The time is one of their inputs, so that they can follow a truth that changes. A log penalty on
    each input's weights (automatic relevance determination) removes the inputs that do not matter.
    """

    def __init__(self, experience: Experience, rng: np.random.Generator) -> None:
        self._experience, self._rng, problem = experience, rng, experience.problem
        _, size, resources = problem.shape
        self._loss = Networks(MEMBERS, [size + 1, _WIDTH, _WIDTH, len(experience.measures)], rng)
        self._labels = Labels(experience.measures, experience.answers.read()[-1])
        widths = [2 * (size + resources), 2 * _WIDTH, 2 * _WIDTH, size]
        self._residual = None if problem.linear else Networks(1, widths, rng)
        self._bootstrap = np.empty((MEMBERS, 0))
        self._now = 0.0

    def fit(self, steps: int) -> None:
        """Go on from the last fit, with all that has been seen."""
        if self._experience.answers.rows:
            self._fit_loss(steps)
        if self._residual and self._experience.moves.rows:
            self._fit_residual(self._residual, steps)

    def losses(self, users: Users, choices: Array) -> Array:
        """The expected loss, (n, G), of G choices for each user, (n, G, W).

        The users are split evenly among the members, so n must be a multiple of their number.
        """
        menu = self._experience.problem.menu
        placed, amounts = menu.place(users.features[:, None], choices), menu.price(choices)
        moved = placed + amounts @ users.coefficients.transpose(0, 2, 1)
        after = self._experience.standardise(moved)
        if self._residual:
            inputs = self._residual_inputs(users.features[:, None], after, amounts)
            after += self._residual.predict(inputs.reshape(1, -1, inputs.shape[-1])).reshape(
                after.shape
            )
        inputs = self._loss_inputs(after, self._now)
        labels = self._predict(inputs.reshape(MEMBERS, -1, inputs.shape[-1]))
        return self._labels.losses(labels).reshape(choices.shape[:2])

    def surprise(self) -> float:
        """By how many standard errors the answers since the last fit miss their prediction."""
        features, _, values = (
            part[self._bootstrap.shape[1] :] for part in self._experience.answers.read()
        )
        inputs = self._loss_inputs(self._experience.standardise(features), self._now)
        means = self._predict(np.stack([inputs] * MEMBERS)).mean(axis=0)
        variance = float(self._labels.dispersions[0]) * means @ (1 - means)
        return float(abs((self._labels.of(values)[:, 0] - means).sum()) / np.sqrt(2 + variance))

    def discount(self) -> None:
        """Let the answers of earlier fits count less from now on."""
        self._bootstrap *= _DISCOUNT

    def relevance(self) -> Array:
        """For each feature, from 0 if the model ignores it to 1."""
        norms = self._loss.weights[0].detach().norm(dim=2).mean(dim=0).numpy()[:-1]
        if self._residual:  # A feature may matter through the effect alone.
            return np.ones_like(norms)
        return np.asarray(np.minimum(norms / (0.2 * norms.max() + 1e-9), 1))

    def _predict(self, inputs: Array) -> Array:
        """Each member's mean label of the objective."""
        return np.asarray(expit(self._loss.predict(inputs)[..., 0] + self._labels.offsets[0]))

    def _fit_loss(self, steps: int) -> None:
        features, times, values = self._experience.answers.read()
        self._labels = labels = Labels(self._experience.measures, values)
        targets, weights = labels.of(values), tensor(1 / labels.dispersions)
        count, network, self._now = len(times), self._loss, times[-1]
        fresh = self._rng.gamma(_BOOTSTRAP_SHAPE, size=(MEMBERS, count - self._bootstrap.shape[1]))
        self._bootstrap = np.hstack([self._bootstrap, fresh])
        inputs = self._loss_inputs(self._experience.standardise(features), times)
        shares = self._bootstrap / self._bootstrap.sum(axis=1, keepdims=True)
        batches = np.stack([self._rng.choice(count, (steps, _BATCH), p=p) for p in shares], axis=1)
        sparsity = _SPARSITY * np.log(inputs.shape[1])
        network.perturb(_PERTURBATION, self._rng)
        for _, rows in zip(network.anneal(steps, _RATE), batches, strict=True):
            logits = network(tensor(inputs[rows])) + tensor(labels.offsets)
            misfit = functional.binary_cross_entropy_with_logits(
                logits, tensor(targets[rows]), weights, reduction="sum"
            )
            first, *others = network.weights
            prior = sparsity * (first.norm(dim=2) / _SMALL_NORM).log1p().sum()
            prior = prior + _DECAY * sum(each.square().sum() for each in others)
            network.descend(misfit / _BATCH + prior / max(count, _FEW))

    def _fit_residual(self, network: Networks, steps: int) -> None:
        """Regress what x + Zr misses of the features afterwards."""
        features, coefficients, amounts, after = self._experience.moves.read()
        linear = self._experience.standardise(effect.move(features, coefficients, amounts))
        inputs = self._residual_inputs(features, linear, amounts)
        targets = self._experience.standardise(after) - linear
        for _ in network.anneal(steps, _RATE / 4):
            rows = self._rng.integers(len(inputs), size=(1, _BATCH))
            outputs = network(tensor(inputs[rows]))
            network.descend(functional.smooth_l1_loss(outputs, tensor(targets[rows]), beta=0.05))

    @staticmethod
    def _loss_inputs(after: Array, times: Array | float) -> Array:
        inputs = np.empty((*after.shape[:-1], after.shape[-1] + 1), np.float32)
        inputs[..., :-1], inputs[..., -1] = after, times
        return inputs

    def _residual_inputs(self, features: Array, linear: Array, amounts: Array) -> Array:
        before = np.broadcast_to(self._experience.standardise(features), linear.shape)
        shares = 4 * amounts / self._experience.problem.cap_scale
        return np.concatenate([before, linear, shares, np.sqrt(shares)], axis=-1, dtype=np.float32)
