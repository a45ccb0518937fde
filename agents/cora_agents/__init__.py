"""Agents for the CORA environments: the paper's, the baselines, ours, and trained policies."""

from cora_agents.adaptive import Adaptive
from cora_agents.base import Agent
from cora_agents.live import Allocator
from cora_agents.live.decision import Decision
from cora_agents.paper.dualhet import DualHet, DualHetBatch
from cora_agents.paper.ooqra import OOQRA
from cora_agents.paper.oqra import oqra
from cora_agents.paper.roqra import ROQRA
from cora_agents.planning.bound import Bound, lower_bound
from cora_agents.planning.oracle import Oracle
from cora_agents.registry import make

__all__ = [
    "OOQRA",
    "ROQRA",
    "Adaptive",
    "Agent",
    "Allocator",
    "Bound",
    "Decision",
    "DualHet",
    "DualHetBatch",
    "Oracle",
    "lower_bound",
    "make",
    "oqra",
]
