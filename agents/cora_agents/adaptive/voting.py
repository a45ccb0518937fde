"""The committee's prediction for a batch of users: a weighted mean of its members'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cora_agents.adaptive.graph import Graph, Graphs
from cora_agents.adaptive.members.base import Member
from cora_agents.adaptive.members.smooth import logit
from cora_agents.adaptive.memory import Memory
from cora_gym.utils.checks import Array

_SHARPER = 1.25  # A blend of thresholds in different places is softer than any of them.


class Ballot(NamedTuple):
    """A member's part in one trial."""

    parameters: Array
    features: Array  # (D,): those that it sees
    blend: float
    vote: float


class Voting:
    """Members that can write themselves into a graph are evaluated there, and others in turn."""

    def __init__(self, members: Sequence[Member], memory: Memory, lengths: Sequence[int]) -> None:
        """`lengths` are the most parameters that each member can have."""
        trials, size = memory.center.shape
        self._members, self._memory = members, memory
        self._graphs = Graphs(memory.center, memory.spread)
        self._shares = np.zeros((trials, 1))  # The votes that are cast in the graph.
        # For the others: their parameters, the features that they see, their blend and vote.
        self._parameters = [np.zeros((trials, length)) for length in lengths]
        self._features = np.ones((len(members), trials, size), bool)
        self._weights = np.zeros((len(members), 2, trials, 1))
        self._others: list[int] = []

    def set(self, n: int, ballots: Sequence[Ballot]) -> None:
        graph, pairs = (
            Graph(self._features.shape[2]),
            list(zip(self._members, ballots, strict=True)),
        )
        blends = any(member.residual and ballot.vote for member, ballot in pairs)
        nodes, weights, self._weights[:, :, n] = [], [], 0.0
        for j, (member, (parameters, features, blend, vote)) in enumerate(pairs):
            if vote or (blends and blend):
                inputs = [*np.flatnonzero(features).tolist(), graph.one]
                if (node := member.add_to(graph, parameters.tolist(), inputs)) is None:
                    self._parameters[j][n, : len(parameters)] = parameters
                    self._features[j, n], self._weights[j, :, n, 0] = features, (blend, vote)
                else:
                    nodes.append(node)
                    weights.append((blend, vote))
        others = np.flatnonzero(self._weights.any(axis=(1, 2, 3))).tolist()
        self._others = sorted(others, key=lambda j: self._members[j].residual)
        shares, votes = np.reshape(weights, (-1, 2)).T
        self._shares[n], votes = votes.sum(), votes / (votes.sum() or 1.0)
        mean = graph.sum(graph.line(votes, nodes))
        gaps = [graph.sum(graph.line([1.0, -1.0], [node, mean])) for node in nodes]
        graph.sum(graph.line(shares, nodes) if blends else [])
        graph.sum(graph.line([1.0], [mean]))
        graph.sum(zip(votes, gaps, gaps, strict=True))
        self._graphs.set(n, graph)

    def predict(self, points: Array, trials: Array, optimism: Array) -> Array:
        """At (m, P, D) points in `trials`, (m,): the mean less `optimism` standard deviations."""
        found = self._graphs.evaluate(points, trials, optimism)
        if not self._others:
            return found[0]  # type: ignore[no-any-return]
        (_, blend, mean, variance), share = found, self._shares[trials]
        x = self._memory.standardise(points, trials)
        for j in self._others:
            member, (in_blend, vote) = self._members[j], self._weights[j].take(trials, axis=1)
            offset = blended_logits(blend) if member.residual else np.zeros_like(blend)
            asked = (in_blend + vote).ravel() > 0
            p = member.predict_each(
                self._parameters[j], self._features[j], trials, asked, x, offset
            )
            if not member.residual:
                blend = blend + in_blend * p
            share = share + vote
            part, gap = vote / np.maximum(share, 1e-300), p - mean  # West's weighted update.
            step = part * gap
            mean, variance = mean + step, (1 - part) * (variance + step * gap)
        return np.asarray(mean - optimism[trials, None] * np.sqrt(variance))


def blended_logits(blend: Array) -> Array:
    return _SHARPER * logit(blend)
