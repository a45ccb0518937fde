"""What `adaptive` takes an allocation to do: x + Zr, x plus a random multiple of it, or a fit."""

from cora_agents.adaptive.effects.hidden import HiddenEffect
from cora_agents.adaptive.effects.linear import LinearEffect
from cora_agents.adaptive.effects.network import NetworkEffect
from cora_agents.adaptive.effects.options import OptionEffect
from cora_gym import Problem
from cora_gym.utils.checks import Array


def effect_for(problem: Problem, history: Array, seeds: Array) -> LinearEffect:
    if not problem.menu.ordered:
        return OptionEffect(problem.menu)
    if not problem.linear:
        return NetworkEffect(problem, history, seeds)
    return HiddenEffect(problem, len(seeds)) if problem.hidden_coefficients else LinearEffect()
