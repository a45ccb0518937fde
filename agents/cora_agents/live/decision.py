"""What a caller gets for a user."""

from typing import Any, NamedTuple

from cora_agents.live.settings import Setup
from cora_gym.utils.checks import Array


class _Pair(NamedTuple):
    amounts: Array
    ticket: int


class Decision(_Pair):
    """What `Allocator.allocate` returns. It unpacks as `amounts, ticket`.

    Attributes:
        amounts: (K,), in physical units. With options, the price of the user's option.
        ticket: the number to pass to `feedback` with the user's answer.
        option: the name of the user's option, or None where users get amounts.
        option_values: for an option from a log, its value in each column that defines it.

    Examples:
        >>> machines = cora_gym.Options([0.1, 0.4], names=["small", "large"])  # dollars an hour
        >>> work, got = np.linspace(1, 8, 90), np.resize(machines.names, 90)
        >>> late = (work > 4) & (got == "small")
        >>> jobs = cora_agents.Allocator(
        ...     work[:, None], late, options=machines, history_options=got, budget=0.2,
        ...     agent="ooqra",
        ... )
        >>> decision = jobs.allocate([6.0], caps=0.1)
        >>> decision.option, decision.amounts.tolist()
        ('small', [0.1])
        >>> jobs.feedback(decision.ticket, complained=True)
        True
    """

    option: str | None = None
    option_values: dict[str, Any] | None = None

    def __repr__(self) -> str:
        extras = "".join(f", {name}={value!r}" for name, value in vars(self).items())
        return f"Decision(amounts={self.amounts!r}, ticket={self.ticket}{extras})"


def decision_of(setup: Setup, choice: Array, ticket: int) -> Decision:
    decision = Decision(setup.problem.menu.price(choice), ticket)
    if (options := setup.problem.options) is not None:
        decision.option = options.names[options.numbers(choice)]
        if setup.option_values:
            decision.option_values = dict(setup.option_values[decision.option])
    return decision
