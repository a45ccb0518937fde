"""What an allocator asks of the place that keeps its account and tickets: memory, or a journal."""

from collections.abc import Callable
from typing import Any, Protocol

from cora_agents.live.account import Account
from cora_agents.live.granting import Grant
from cora_agents.live.model import Model
from cora_agents.live.policy import Change
from cora_agents.live.tickets import Tickets
from cora_gym.utils.checks import Array

RECENT = 1000  # The decisions that a status covers.
Granting = Callable[[Account, float], list[Grant]]  # It charges the account, at this time.
Issued = tuple[Array, int]  # The choice that was returned, and its ticket.
Recent = tuple[str, Array, bool]  # A decision's group, the user's choice, and if they answered.


class Store(Protocol):
    """Hold `lock` around the other calls. An account that it returns must not be edited."""

    lock: Any

    @property
    def model(self) -> Model: ...

    def refresh(self) -> Account:
        """Bring the model up to date. Every call but `answer` begins with this."""

    def account(self) -> Account: ...

    def recall(self, request: bytes | None) -> list[Issued]:
        """What this request got, if it has been served."""

    def grant(self, granting: Granting, request: bytes | None) -> list[Issued]:
        """Record the grants and the account that they leave, all or nothing."""

    def edit(self, change: Callable[[Account], None]) -> list[Change]: ...

    def answer(self, ticket: int, complained: bool, value: float | None) -> bool:
        """False if the ticket is too old."""

    def tickets(self) -> Tickets: ...

    def recent(self) -> list[Recent]:
        """The latest `RECENT` decisions."""

    def maintenance_times(self) -> tuple[float | None, float | None]:
        """When the last refit was, and the last checkpoint."""

    def close(self) -> None: ...
