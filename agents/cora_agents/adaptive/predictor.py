"""The ensemble's prediction for a batch of users: a weighted mean, less a share of its spread."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cora_agents.adaptive.graph import Graph, Graphs
from cora_agents.adaptive.members.base import Member
from cora_agents.adaptive.memory import Memory
from cora_agents.adaptive.user_curves import UserCurves
from cora_gym.utils.checks import Array


class WeightedMember(NamedTuple):
    """A member's part in one trial."""

    member: Member
    parameters: Array
    features: Array  # (D,): those that it sees
    weight: float


class Predictor:
    def __init__(self, memory: Memory, curves: UserCurves) -> None:
        self._memory, self._curves = memory, curves
        self._graphs = Graphs(memory.center, memory.spread)
        self._curves_shares = np.zeros((len(memory.center), 1))
        self._uses_curves = False

    def set(self, n: int, members: Iterable[WeightedMember], curves_share: float) -> None:
        """Write trial n's graph. The weights add up to 1, and the user curves take their share."""
        graph = Graph(self._memory.center.shape[1])
        nodes, weights = [], []
        for member, parameters, features, weight in members:
            inputs = [*np.flatnonzero(features).tolist(), graph.one]
            nodes.append(member.add_to(graph, parameters.tolist(), inputs))
            weights.append(weight)
        mean = graph.sum(graph.line(weights, nodes))
        gaps = [graph.sum(graph.line([1.0, -1.0], [node, mean])) for node in nodes]
        variance = graph.sum(zip(weights, gaps, gaps, strict=True))
        self._graphs.set(n, graph, mean, variance)
        self._curves_shares[n] = curves_share
        self._uses_curves = bool(self._curves_shares.any())

    def predict(self, points: Array, trials: Array, optimism: Array) -> Array:
        """At (m, P, D) points in `trials`, (m,): the mean less `optimism` standard deviations."""
        mean, optimistic = self._graphs.evaluate(points, trials, optimism)
        if not self._uses_curves:
            return optimistic
        own = self._curves.predict(self._memory.standardise(points, trials), trials, mean)
        return np.asarray(optimistic + self._curves_shares[trials] * (own - optimistic))
