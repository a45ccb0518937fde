"""From a recipe to a model of Stable-Baselines3, and from the model to a plain network."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from torch import nn

from cora_agents.trained.network import Network
from cora_train.rl.learning.task import Task
from cora_train.rl.recipe import OWN_KEYS, Recipe

CLASSES: dict[str, Any] = {"ppo": PPO, "ppo-lagrangian": PPO, "a2c": A2C, "sac": SAC, "td3": TD3}


def build(algorithm: str, recipe: Recipe, task: Task, seed: int) -> Any:
    keywords = {key: value for key, value in recipe.items() if key not in OWN_KEYS}
    keywords |= {
        k: min(keywords[k], most) for k, most in task.actions.limits.items() if k in recipe
    }
    rate = recipe["learning_rate"]
    keywords["learning_rate"] = LinearSchedule(rate, rate / 100, 1.0)
    if "action_noise" in recipe:
        ones = np.ones(task.action_space.shape or ())
        keywords["action_noise"] = NormalActionNoise(0 * ones, recipe["action_noise"] * ones)
    layers = recipe["layers"]
    if "n_steps" in recipe and recipe["twins"] > 1:  # They leave a critic nothing to explain.
        layers = {"pi": layers, "vf": []}
    network = {
        "net_arch": layers,
        "activation_fn": nn.ReLU,
        "optimizer_kwargs": {"fused": True, "eps": 1e-5},
        **task.actions.keywords,
    }
    try:
        return CLASSES[algorithm](
            task.actions.policy, task, policy_kwargs=network, seed=seed, device="cpu", **keywords
        )
    except AssertionError as error:
        raise ValueError(f"Stable-Baselines3 refuses this recipe: {error}") from None


def explore(model: Any, recipe: Recipe, done: float) -> None:
    """Set the exploration for when the share `done` of the training has passed.

    Noise makes a policy give a safety margin, which is waste once the noise is gone. Left to
    learn its noise, a policy keeps too much for too long.
    """
    if "noise" not in recipe:
        return
    first, last = recipe["noise"]
    noise = first * (last / first) ** done
    if hasattr(model.policy, "log_std"):  # A categorical policy has only the entropy bonus.
        model.policy.log_std.requires_grad_(False).fill_(np.log(noise))
    model.ent_coef = recipe["ent_coef"] * (1 - done)


def actor(model: Any) -> nn.Sequential:
    """The layers that give the deterministic action. They share the model's parameters."""
    if isinstance(model, SAC):
        return nn.Sequential(*model.actor.latent_pi, model.actor.mu, nn.Tanh())
    if isinstance(model, TD3):
        return model.actor.mu
    return nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)


def export(model: Any, task: Task) -> Network:
    layers = actor(model)
    matrices = [
        torch.vstack([layer.bias, layer.weight.T]).detach().numpy()
        for layer in layers
        if isinstance(layer, nn.Linear)
    ]
    return Network(
        shape=task.problem.shape,
        scaling=task.scaling,
        layers=tuple(matrices),
        squashed=isinstance(layers[-1], nn.Tanh),
        prices=task.prices.values.mean(axis=0),
        theta=task.prices.theta(),
        samples=task.samples,
        options=task.head.options,
    )
