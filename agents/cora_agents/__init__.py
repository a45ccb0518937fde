"""Agents for the CORA environments: the paper's, the baselines, ours, and trained policies."""

from cora_agents._adaptive import Adaptive
from cora_agents._bound import lower_bound
from cora_agents._dualhet import DualHet, DualHetBatch
from cora_agents._live import Allocator
from cora_agents._ooqra import OOQRA
from cora_agents._oqra import oqra
from cora_agents._oracle import Oracle
from cora_agents._registry import make
from cora_agents._roqra import ROQRA

__all__ = [
    "OOQRA",
    "ROQRA",
    "Adaptive",
    "Allocator",
    "DualHet",
    "DualHetBatch",
    "Oracle",
    "lower_bound",
    "make",
    "oqra",
]
