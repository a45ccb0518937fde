"""The allocator: users as they come, with tickets for their answers."""

import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from cora_agents.live import answers, menus, saving, starting
from cora_agents.live.decision import Decision, decision_of
from cora_agents.live.granting import grant, lowest
from cora_agents.live.journal.archive import archive
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.store import Journal
from cora_agents.live.settings import seconds
from cora_agents.live.site import User
from cora_agents.live.tickets import Store
from cora_gym import Options
from cora_gym.utils.checks import Array, per_resource, whole

PathLike = str | os.PathLike[str]


class Allocator:
    """Runs an agent on live users, with no simulator and no horizon. It is safe across threads.

    After n users it has given out at most n x budget + overdraft, except that a floor, or a user's
    cheapest option, is never cut. With a journal the account survives a kill, and several processes
    can share it. Without one, a kill forgets what was given since the last `save`. A call that
    raises changes nothing.

    Args:
        history_features: those of earlier users, (I, D).
        history_complaints: their answers, (I,), as 0 and 1. None where they follow from the
            ratings, or from the outcomes and `limit`.
        history_ratings: their ratings, (I,), if users answer on a scale.
        coefficients: what a unit of each resource adds to each feature, (D, K) or (D,).
        caps: the most that one user can get, (K,).
        budget: the long-term mean for one user, (K,).
        levels: for each resource, the only amounts that can be given besides nothing, or None.
        floor: the least that every user gets, (K,). It counts toward the budget.
        options: `cora_gym.Options`, of which each user gets one. They take the place of
            `coefficients`, `caps`, `levels` and `floor`.
        history_options: the name or the number of each earlier user's option, (I,).
        scale: the lowest and the highest rating, such as `(1, 5)`.
        complaint_ratings: the ratings that are complaints, such as `[1, 2]`.
        history_outcomes: the earlier users' outcomes, (I,), if an answer is a real number.
        better: which outcomes are, `"lower"` or `"higher"`.
        limit: an outcome that is worse than this is a complaint. Without it, each answer says.
        objective: `"complaint"` for the fewest complaints; `"rating"` or `"outcome"` for the best
            mean of these.
        agent: `"adaptive"`, `"ooqra"` or `"roqra"`.
        theta: for OOQRA and ROQRA. Its default is that of an environment.
        overdraft: how far the spend may run ahead of the budget. Default: 100 mean caps.
        max_pending: the open tickets that are kept without a journal; then the oldest expires.
        seed: for the agent's random numbers, and the draw of the groups.
        journal: an SQLite file that records each decision and answer before its call returns. One
            that exists is joined, if it was begun with the same arguments.
        holdout: the share of users, chosen at random, who get an equal share.
        pilot: the share who get a random amount.
        silence: the seconds after which a ticket with no complaint counts as content. Complaints
            are held back as long, so that they are not learned first. It needs a journal.
        unknown: `"serve"` puts a typical value in place of a missing one or an unknown level, and
            counts the user in `filled`. `"raise"` refuses the user. The same goes for a user of
            whom it is not known which options they can get: they get one that is open to all.

    Examples:
        >>> rates = np.linspace(0, 10, 200)[:, None]  # Mbps
        >>> allocator = cora_agents.Allocator(
        ...     rates, rates[:, 0] < 4, coefficients=[1], caps=5, budget=1, agent="ooqra"
        ... )
        >>> amounts, ticket = allocator.allocate([3.0])
        >>> allocator.feedback(ticket, complained=False)
        True
    """

    _store: Store

    def __init__(
        self,
        history_features: Any,
        history_complaints: Any = None,
        history_ratings: Any = None,
        *,
        coefficients: Any = None,
        caps: Any = None,
        budget: Any,
        levels: Any = None,
        floor: Any = None,
        options: Options | None = None,
        history_options: Any = None,
        scale: Any = None,
        complaint_ratings: Any = None,
        history_outcomes: Any = None,
        better: str | None = None,
        limit: float | None = None,
        objective: str = "complaint",
        agent: str = "adaptive",
        theta: Any = None,
        overdraft: Any = None,
        max_pending: int = 100_000,
        seed: int = 0,
        journal: PathLike | None = None,
        holdout: float = 0.0,
        pilot: float = 0.0,
        silence: Any = None,
        unknown: str = "raise",
    ) -> None:
        self._store = starting.from_arrays(dict(locals()))

    @classmethod
    def from_scenario(
        cls,
        path: PathLike,
        *,
        budget: Any = None,
        floor: Any = None,
        objective: str = "complaint",
        agent: str = "adaptive",
        theta: Any = None,
        overdraft: Any = None,
        max_pending: int = 100_000,
        seed: int = 0,
        journal: PathLike | None = None,
        holdout: float = 0.0,
        pilot: float = 0.0,
        silence: Any = None,
        unknown: str = "raise",
    ) -> Self:
        """With a scenario file's resources, options and kind of answer, and its log as the history.

        Its model is not used. A user need not have a column that a resource sets, and the amounts
        of such a resource are total levels. The keywords are those of the constructor.
        """
        return cls._on(starting.from_scenario(dict(locals())))

    @classmethod
    def load(cls, path: PathLike, *, journal: PathLike | None = None) -> Self:
        """Open a journal, or a file that `save` wrote.

        A saved allocator goes on exactly as it would have; with `journal`, it goes on in that. If
        `adaptive`'s members have changed since, they are refitted to the saved answers. A journal
        that has lost recorded calls opens with a `RuntimeWarning`.
        """
        return cls._on(starting.from_file(path, journal))

    @property
    def users(self) -> int:
        """The users who have been served. Like the next three, it counts all of a journal."""
        return int(self._read("users"))

    @property
    def spent(self) -> Array:
        """All that has been given out, (K,)."""
        return np.array(self._read("spent"))

    @property
    def budget(self) -> Array:
        """Today's mean for one user, (K,)."""
        return np.array(self._read("budget"))

    @property
    def filled(self) -> int:
        """The users who had a missing value or an unknown level, under `unknown="serve"`."""
        return int(self._read("filled"))

    def allocate(self, features: Any, *, coefficients: Any = None, caps: Any = None) -> Decision:
        """The amounts for the user who is here now, and a ticket for their answer.

        `features` is (D,), or a mapping by column name if the allocator came from a scenario file
        or a DataFrame. `coefficients` and `caps` replace the defaults for this user.

        The result unpacks as `amounts, ticket`. With options, the amounts are the price, `option`
        is the name, and for one from a log `option_values` has its value in each column.
        """
        return self._serve([self._store.model.setup.user(features, coefficients, caps)])[0]

    def allocate_many(self, users: Iterable[Any], *, shared_cap: Any = None) -> list[Decision]:
        """A decision for each user, or row of a DataFrame, all on record or none.

        Together they get at most `shared_cap`, (K,). Where that binds, the smallest requests are
        met first.
        """
        setup, frame = self._store.model.setup, getattr(users, "iterrows", None)
        checked = [setup.user(each) for each in ((r for _, r in frame()) if frame else users)]
        if shared_cap is not None:
            shared_cap = per_resource("shared_cap", shared_cap, len(setup.site.caps))
        if shared_cap is not None and checked:
            floors = lowest(checked).sum(axis=0)
            if (floors > shared_cap * (1 + 1e-9)).any():
                raise ValueError(f"the floors alone take {floors.tolist()}, over the shared cap")
        return self._serve(checked, shared_cap) if checked else []

    def shadow(
        self, features: Any, given: Any, *, coefficients: Any = None, caps: Any = None
    ) -> Decision:
        """What the agent would have given a user to whom the present system gave `given`, (K,).

        With options, `given` is the name or the number of one. The ticket's answer is learned at
        `given`. Nothing is charged to the budget.
        """
        setup = self._store.model.setup
        if setup.problem.options is not None:
            given = menus.chosen(setup.problem.options, "given", given, ())
        else:
            given = per_resource("given", given, len(setup.site.caps))
            setup.user(features, coefficients, given)  # Refuses what would ruin the model.
        return self._serve([setup.user(features, coefficients, caps)], given=given)[0]

    def feedback(
        self,
        ticket: int,
        answer: Any = None,
        *,
        complained: Any = None,
        rating: Any = None,
        outcome: Any = None,
    ) -> bool:
        """Learn from an answer, in any order. False if the ticket is too old to count.

        `answer` is the rating or the outcome where there is one, and otherwise whether the user
        complained. An outcome with no `limit` needs `complained` too. If the objective is the
        fewest complaints, True or False will do without the outcome.
        """
        store, ticket = self._store, whole("ticket", ticket)
        checked = answers.of_feedback(
            store.model.setup.problem, answer, complained, rating, outcome
        )
        with store.lock:
            return store.answer(ticket, *checked)

    def set_budget(self, budget: Any) -> None:
        """The mean for each user from now on, in every process. Credit and debt carry over."""
        with (store := self._store).lock:
            store.write(lambda account: account.set_budget(store.model.setup, budget))

    def set_shares(self, *, holdout: float | None = None, pilot: float | None = None) -> None:
        """Change the holdout or the pilot from now on, in every process."""
        with (store := self._store).lock:
            store.write(
                lambda account: account.set_shares(
                    account.holdout if holdout is None else holdout,
                    account.pilot if pilot is None else pilot,
                )
            )

    def archive(self, path: PathLike, *, older_than: Any) -> int:
        """Move the journal's decisions of over `older_than` seconds ago to a new file.

        Their tickets expire, and the account stays whole. Returns how many were moved.
        """
        if not isinstance(self._store, Journal):
            raise ValueError("only an allocator with a journal has decisions to archive")
        return archive(self._store.database.path, Path(path), seconds("older_than", older_than))

    def save(self, path: PathLike) -> None:
        """Write the whole state, open tickets included. The file is replaced in one step.

        A journal needs no saving; from one, this writes a copy that runs without it.
        """
        with closing(Database(path)) as target:
            if target.is_sqlite():
                raise ValueError(f"{path} is a database, such as a journal; save to another file")
        with (store := self._store).lock:
            record = {"account": vars(store.read()), "tickets": store.open_tickets()}
            record |= replace(store.model.setup, silence=None).to_record()
            saving.write(path, record | {"agent": store.model.agent._state()})

    def close(self) -> None:
        """Let go of the journal, and end its upkeep here. Nothing is lost without this call.

        If the write buffer was deleted or damaged while in use, it closes and then raises OSError.
        """
        with self._store.lock:
            self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @classmethod
    def _on(cls, store: Store) -> Self:
        self = cls.__new__(cls)
        self._store = store
        return self

    def _read(self, name: str) -> Any:
        with self._store.lock:
            return getattr(self._store.read(), name)

    def _serve(
        self, users: list[User], shared_cap: Array | None = None, given: Array | None = None
    ) -> list[Decision]:
        """The agent decides outside the turn to write, so that processes decide side by side."""
        with (store := self._store).lock:
            model, account, shadow = store.model, store.read(), given is not None
            proposals = [model.propose(users[0], account, shadow)]
            for user in users[1:]:
                account = account.copy()
                account.charge(model.setup.problem.menu.price(proposals[-1].choice))
                proposals.append(model.propose(user, account))
            granted = store.write(lambda now: grant(model, now, proposals, shared_cap, given))
        return [decision_of(model.setup, each.returned, ticket) for each, ticket in granted]
