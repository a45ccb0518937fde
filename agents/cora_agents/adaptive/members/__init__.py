"""The members of the committee. To add one, write a `Member` in a file here, and list it below."""

from cora_agents.adaptive.members.additive import Additive
from cora_agents.adaptive.members.base import Member
from cora_agents.adaptive.members.quadratic import Quadratic
from cora_agents.adaptive.members.thresholds import Logistic, Network, Rule
from cora_agents.adaptive.members.trees import Trees
from cora_agents.adaptive.members.user_curves import UserCurves

MEMBERS: tuple[Member, ...] = (
    Logistic("logistic"),  # First, since the others start from it.
    Logistic("wide-logistic", screened=False),  # For many features that each matter a little.
    Rule("every-need", units=4),
    Network("sharp-network", units=8, scale=1.0, tail=0.6),
    Quadratic("quadratic"),
    Additive("curves", log_steepness=1.5),
    Additive("stairs", log_steepness=4.5),
    Trees("residual-trees", residual=True),
    UserCurves("user-curves", residual=True),
)
