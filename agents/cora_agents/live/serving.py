"""One call for a decision, from its arguments to its tickets."""

import hashlib
import numbers
import time
import uuid
from collections.abc import Iterable
from typing import Any

from cora_agents.live import menus
from cora_agents.live.account import Account
from cora_agents.live.decision import Decision, decision_of
from cora_agents.live.granting import Grant, grant, lowest
from cora_agents.live.site import User
from cora_agents.live.store import Store
from cora_gym.utils.checks import Array, per_resource

Arguments = tuple[Any, Any, Any, Any]  # A user's features, coefficients, caps and id.


def one(store: Store, arguments: Arguments, request_id: Any) -> Decision:
    account = store.refresh()
    return _serve(store, account, [_user(store, *arguments)], _request(b"live", request_id))[0]


def shadow(store: Store, arguments: Arguments, request_id: Any, given: Any) -> Decision:
    account, setup = store.refresh(), store.model.setup
    if setup.problem.options is not None:
        given = menus.chosen(setup.problem.options, "given", given, ())
    else:
        given = per_resource("given", given, len(setup.site.caps))
        setup.user(*arguments[:2], given)  # Refuses what would ruin the model.
    request = _request(b"shadow", request_id)
    return _serve(store, account, [_user(store, *arguments)], request, given=given)[0]


def listed(users: Iterable[Any], user_ids: Iterable[Any] | None) -> list[Arguments]:
    """Of several users, or of the rows of a DataFrame."""
    frame = getattr(users, "iterrows", None)
    rows = [row for _, row in frame()] if frame else list(users)
    ids = [None] * len(rows) if user_ids is None else list(user_ids)
    if len(ids) != len(rows) or isinstance(user_ids, str | bytes):
        raise ValueError(f"user_ids must be a list of {len(rows)} ids, one for each user")
    return [(row, None, None, user_id) for row, user_id in zip(rows, ids, strict=True)]


def many(store: Store, rows: list[Arguments], request_id: Any, shared_cap: Any) -> list[Decision]:
    account, request = store.refresh(), _request(b"live", request_id)
    users = [_user(store, *each) for each in rows]
    if shared_cap is not None:
        shared_cap = per_resource("shared_cap", shared_cap, len(account.budget))
        if users and ((floors := lowest(users).sum(axis=0)) > shared_cap * (1 + 1e-9)).any():
            raise ValueError(f"the floors alone take {floors.tolist()}, over the shared cap")
    return _serve(store, account, users, request, shared_cap) if users else []


def _serve(
    store: Store,
    account: Account,
    users: list[User],
    request: bytes | None,
    shared_cap: Array | None = None,
    given: Array | None = None,
) -> list[Decision]:
    """The agent decides before the turn to write, so that processes decide side by side."""

    def granting(latest: Account, now: float) -> list[Grant]:
        latest.advance(now, arrivals)
        return grant(model, latest, proposals, shared_cap, given)

    model, setup = store.model, store.model.setup
    arrivals = len(users) if given is None else 0
    if not (issued := store.recall(request)):
        account = account.copy()
        account.advance(time.time(), arrivals)
        proposals = [model.propose(users[0], account, shadow=given is not None)]
        for user in users[1:]:
            account.charge(setup, setup.problem.menu.price(proposals[-1].choice))
            proposals.append(model.propose(user, account))
        issued = store.grant(granting, request)
    if len(issued) != len(users):
        raise ValueError(f"this request_id was first given for {len(issued)} user(s)")
    return [decision_of(setup, choice, ticket) for choice, ticket in issued]


def _user(store: Store, features: Any, coefficients: Any, caps: Any, user_id: Any) -> User:
    user = store.model.setup.user(features, coefficients, caps)
    return user if user_id is None else user._replace(id=_encoded("user_id", user_id))


def _request(kind: bytes, request_id: Any) -> bytes | None:
    if request_id is None:
        return None
    return hashlib.blake2b(_encoded("request_id", request_id), digest_size=16, person=kind).digest()


def _encoded(name: str, value: Any) -> bytes:
    """17 and "17" are the same id."""
    if isinstance(value, str | numbers.Integral | uuid.UUID) and not isinstance(value, bool):
        value = str(value).encode(errors="surrogatepass")
    if not isinstance(value, bytes) or not value:
        raise ValueError(f"{name} must be a whole number, or text that is not empty, not {value!r}")
    return value
