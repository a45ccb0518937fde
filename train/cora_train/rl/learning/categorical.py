"""The policy of PPO and A2C for options: a softmax of their scores."""

from typing import Any

import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

SCORE_GAIN = 10.0  # From a score, which is in units of loss, to a logit.
# Options are explored only for their entropy. With a gate's bonus, the first that serves is kept.
ENTROPY_GAIN = 10.0
LOGIT_RANGE = 20.0  # Further under the best, denormal gradients would slow every step.


def logits(scores: torch.Tensor) -> torch.Tensor:
    """For options along axis 1."""
    best = scores.detach().amax(dim=1, keepdim=True)
    return (SCORE_GAIN * (scores - best)).clamp(min=-LOGIT_RANGE)


class _Inputs(BaseFeaturesExtractor):
    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return obs[:, : self.features_dim]


class CategoricalPolicy(ActorCriticPolicy):
    """An observation holds the network's inputs, and then the offset of each option's score."""

    def __init__(
        self,
        observations: Box,
        actions: Discrete,
        *others: Any,
        entropy_gain: float = ENTROPY_GAIN,
        **keywords: Any,
    ) -> None:
        keywords["features_extractor_class"] = _Inputs
        keywords["features_extractor_kwargs"] = {
            "features_dim": observations.shape[0] - int(actions.n)
        }
        super().__init__(observations, actions, *others, **keywords)
        self._entropy_gain = entropy_gain

    def get_distribution(self, obs: Any) -> Distribution:
        inputs, offsets = obs[:, : self.features_dim], obs[:, self.features_dim :]
        scores = self.action_net(self.mlp_extractor.forward_actor(inputs)) + offsets
        return self.action_dist.proba_distribution(logits(scores))

    def forward(self, obs: torch.Tensor, deterministic: bool = False) -> Any:
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        distribution = self.get_distribution(obs)
        entropy: Any = distribution.entropy()
        log_chances = distribution.log_prob(actions)
        return self.predict_values(obs), log_chances, self._entropy_gain * entropy
