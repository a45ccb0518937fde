"""`adaptive`: an ensemble of complaint models, a search for each user, and prices that pace."""

from cora_agents.adaptive.agent import Adaptive

__all__ = ["Adaptive"]
