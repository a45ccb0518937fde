"""The members of the ensemble. To add one, write a `Member` in a file here, and list it below."""

from cora_agents.adaptive.members.additive import Additive
from cora_agents.adaptive.members.base import Member
from cora_agents.adaptive.members.gated import Gated
from cora_agents.adaptive.members.quadratic import Quadratic
from cora_agents.adaptive.members.thresholds import HelpedLogistic, Logistic, Rule

MEMBERS: tuple[Member, ...] = (
    HelpedLogistic("logistic"),  # First, since the others start from it.
    Logistic("wide-logistic", screened=False),  # For many features that each matter a little.
    Rule("every-need", units=4),
    Gated("gated-network", units=3),
    Quadratic("quadratic"),
    Additive("curves"),
)
