"""The allocator's interface: users as they come, with tickets for their answers."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, Self

import numpy as np

from cora_agents.live import answers, policy, saving, serving, starting
from cora_agents.live.account import Account
from cora_agents.live.decision import Decision
from cora_agents.live.journal import copies
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.store import Journal
from cora_agents.live.locking import CallLock
from cora_agents.live.memory import record_of
from cora_agents.live.settings import seconds
from cora_agents.live.status import status
from cora_agents.live.store import Store
from cora_gym import Options
from cora_gym.utils.checks import Array, whole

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
            that exists is joined, and arguments that were edited since are put in force.
        holdout: the share of users, chosen at random, who get an equal share.
        pilot: the share who get a random amount.
        silence: the seconds after which a ticket with no complaint counts as content. Complaints
            are held back as long, so that they are not learned first. It needs a journal.
        unknown: `"serve"` puts a typical value in place of a missing one or an unknown level, and
            counts the user in `filled`. `"raise"` refuses the user. The same goes for a user of
            whom it is not known which options they can get: they get one that is open to all.
        max_credit: unspent budget beyond this expires, (K,). By default none does.
        quota: the most for all users together in each period, (K,). The budget holds too.
        period: the seconds in a period of the quota, or a `timedelta`.

    Examples:
        >>> rates = np.linspace(0, 10, 200)[:, None]  # Mbps
        >>> allocator = cora_agents.Allocator(
        ...     rates, rates[:, 0] < 4, coefficients=[1], caps=5, budget=1, agent="ooqra"
        ... )
        >>> amounts, ticket = allocator.allocate([3.0])
        >>> allocator.feedback(ticket, complained=False)
        True
    """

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
        max_credit: Any = None,
        quota: Any = None,
        period: Any = None,
    ) -> None:
        self._begin(starting.from_arrays(dict(locals())))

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
        max_credit: Any = None,
        quota: Any = None,
        period: Any = None,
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
        of an earlier format is moved to today's.
        """
        return cls._on(starting.from_file(path, journal))

    @property
    def users(self) -> int:
        """The users who have been served. Like the next three, it counts all of a journal."""
        return self._lock.read(self._store.account).users

    @property
    def spent(self) -> Array:
        """All that has been given out, (K,)."""
        return np.array(self._lock.read(self._store.account).spent)

    @property
    def budget(self) -> Array:
        """Today's mean for one user, (K,)."""
        return np.array(self._lock.read(self._store.account).budget)

    @property
    def filled(self) -> int:
        """The users who had a missing value or an unknown level, under `unknown="serve"`."""
        return self._lock.read(self._store.account).filled

    def status(self) -> dict[str, Any]:
        """The state of all the processes together, in a form that JSON can hold.

        Returns:
            `users`, `spent`, `budget`, `filled`, `holdout` and `pilot`; the `credit`, which is
                negative in the overdraft; the `quota_left` in this period; `recent`, with the
                `users`, mean `spend` and `answer_rate` of the latest 1,000 decisions, and the same
                for each of their `groups`; `refit_age` and `checkpoint_age`, in seconds. What does
                not apply is None.
        """
        return self._lock.read(lambda: status(self._store))

    def allocate(
        self,
        features: Any,
        *,
        coefficients: Any = None,
        caps: Any = None,
        request_id: Any = None,
        user_id: Any = None,
    ) -> Decision:
        """The amounts for the user who is here now, and a ticket for their answer.

        Args:
            features: (D,), or a mapping by column name if the allocator came from a scenario file
                or a DataFrame.
            coefficients: this user's own, in place of the default.
            caps: the same.
            request_id: text or a whole number. The same id gets the same decision, and is charged
                once. The same answer to it can be given again, and counts once.
            user_id: text or a whole number. The same user stays in one group, and the audit's
                intervals are by user. Only a keyed hash is stored.

        Returns:
            A decision, which unpacks as `amounts, ticket`. With options, the amounts are the price,
                `option` is the name, and for one from a log `option_values` has its value in each
                column.
        """
        user = features, coefficients, caps, user_id
        return self._lock.run(lambda: serving.one(self._store, user, request_id))

    def allocate_many(
        self,
        users: Iterable[Any],
        *,
        shared_cap: Any = None,
        request_id: Any = None,
        user_ids: Iterable[Any] | None = None,
    ) -> list[Decision]:
        """A decision for each user, or row of a DataFrame, all on record or none.

        Together they get at most `shared_cap`, (K,). Where that binds, the smallest requests are
        met first. `request_id` is that of the whole call, and `user_ids` has one for each user.
        """
        rows = serving.listed(users, user_ids)
        return self._lock.run(lambda: serving.many(self._store, rows, request_id, shared_cap))

    def shadow(
        self,
        features: Any,
        given: Any,
        *,
        coefficients: Any = None,
        caps: Any = None,
        request_id: Any = None,
        user_id: Any = None,
    ) -> Decision:
        """What the agent would have given a user to whom the present system gave `given`, (K,).

        With options, `given` is the name or the number of one. The ticket's answer is learned at
        `given`. Nothing is charged to the budget or the quota.
        """
        user = features, coefficients, caps, user_id
        return self._lock.run(lambda: serving.shadow(self._store, user, request_id, given))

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
        return self._lock.run(lambda: store.answer(ticket, *checked))

    def set_budget(self, budget: Any) -> None:
        """The mean for each user from now on, in every process. Credit and debt carry over."""
        self._edit(lambda account: account.set_budget(self._store.model.setup, budget))

    def set_shares(self, *, holdout: float | None = None, pilot: float | None = None) -> None:
        """Change the holdout or the pilot from now on, in every process."""
        self._edit(lambda account: account.set_shares(holdout, pilot))

    def archive(self, path: PathLike, *, older_than: Any) -> int:
        """Move the journal's decisions of over `older_than` seconds ago to a new file.

        Their tickets expire, and the account stays whole. Returns how many were moved.
        """
        journal = self._journal("has decisions to archive")
        return copies.archive(journal, Path(path), seconds("older_than", older_than))

    def backup(self, path: PathLike) -> None:
        """Copy the journal, as of now, to a new file that `load` opens. The calls go on."""
        copies.backup(self._journal("has a backup; use save"), Path(path))

    def save(self, path: PathLike) -> None:
        """Write the whole state, open tickets included. The file is replaced in one step.

        A journal needs no saving; from one, this writes a copy that runs without it.
        """
        with closing(Database(path)) as target:
            if target.is_sqlite():
                raise ValueError(f"{path} is a database, such as a journal; save to another file")
        self._lock.read(lambda: saving.write(path, record_of(self._store)), again=True)

    def close(self) -> None:
        """Let go of the journal, and end its keeper here. Nothing is lost without this call."""
        self._lock.run_or_defer(self._store.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @classmethod
    def _on(cls, store: Store) -> Self:
        self = cls.__new__(cls)
        self._begin(store)
        return self

    def _begin(self, store: Store) -> None:
        self._store, self._lock = store, CallLock(store)

    def _edit(self, change: Callable[[Account], None]) -> None:
        def work() -> None:
            self._store.refresh()
            policy.log(self._store.edit(change))

        self._lock.run_or_defer(work)

    def _journal(self, need: str) -> Path:
        if not isinstance(self._store, Journal):
            raise ValueError(f"only an allocator with a journal {need}")
        return self._store.database.path
