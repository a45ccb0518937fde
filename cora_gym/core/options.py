"""Choices that have a price and no order, such as machines or codecs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cora_gym.core.menu import MOST_CHOICES, ROUNDING, Availability, ListedMenu, sizes
from cora_gym.core.population import UserIndex
from cora_gym.utils.checks import Array, floats, one_of, whole

MOST_INDICATORS = 50  # With more options than this, their prices describe them by default.
_NO_USER = -1  # The option of an empty place.


@dataclass(frozen=True, eq=False)
class Options:
    """A menu of C options, of which each user gets exactly one. Give it to a `Scenario`.

    The option's `features`, and last its number, are appended to those of the user who gets it. So
    the truth finds the number in `features[:, -1]`. A waiting user has 0 in all of these.

    Args:
        prices: what each option costs in each resource, `(C, K)`, or `(C,)` for one resource.
        names: one for each option. Default: their numbers, from 0.
        features: numbers that describe each option, `(C, E)`, from which agents generalise.
            Default: an indicator for each option; with more than 50, the prices.
        available: which options each kind of user can get, `(kinds, C)`. Default: all.
        by: with `available`, the position of the feature that holds a user's kind: 0, 1, and so on.

    Examples:
        >>> machines = cora_gym.Options([0.1, 0.4, 0.5], names=["small", "large", "gpu"])
        >>> speed = np.array([1.0, 3.0, 8.0])
        >>> jobs = cora_gym.Scenario(
        ...     users=lambda rng, n: rng.uniform(0, 10, (n, 1)),  # the work to be done
        ...     complaint=lambda x: 1.0 * (x[:, 0] > speed[x[:, -1].astype(int)]),
        ...     options=machines,
        ...     budget=0.3,
        ... )
        >>> gym.make("CORA-v0", scenario=jobs).action_space
        Discrete(3)
    """

    prices: Any
    names: Sequence[str] | None = None
    features: Any = None
    available: Any = None
    by: int | None = None

    def __post_init__(self) -> None:
        prices = _table("prices", self.prices)
        count = len(prices)
        whole("the number of options", count, 2, MOST_CHOICES)
        names = tuple(map(str, range(count) if self.names is None else self.names))
        if len(names) != count or isinstance(self.names, str):
            raise ValueError(f"there are {count} prices, so names must be a list of {count}")
        if len(set(names)) < count:
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"two options have the name {twice!r}")
        if not (valid := (np.isfinite(prices) & (prices >= 0)).all(axis=1)).all():
            raise ValueError(
                f"a price must be finite and not negative, but option {names[valid.argmin()]!r} "
                f"costs {prices[valid.argmin()].tolist()}"
            )
        features = np.eye(count) if count <= MOST_INDICATORS else prices
        if self.features is not None:
            features = _table("the options' features", self.features)
        if len(features) != count or not np.isfinite(features).all():
            raise ValueError(f"the options' features must be finite, in {count} rows")
        if (self.available is None) != (self.by is None):
            raise TypeError("give both available and by, the feature that holds a user's kind")
        checked = {"prices": prices, "names": names, "features": features}
        if self.available is not None:
            checked["available"] = _available(self.available, count)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _menu(self, users: Array) -> "OptionMenu":
        """For users like this sample, (n, D), who do not have the options' features yet."""
        features = np.column_stack([self.features, np.arange(len(self.prices))])
        availability = None
        if self.by is not None:
            size, kinds = users.shape[1], len(self.available)
            by = whole("by", self.by, 0, size - 1)
            column = np.arange(size + features.shape[1]) == by
            index = UserIndex(np.outer(np.arange(kinds), column).astype(float), column)
            self._check_users(users)
            counts = np.bincount(users[:, by].astype(int), minlength=kinds)
            shares = counts / len(users) if len(users) else np.full(kinds, 1 / kinds)
            availability = Availability(index, shares, self.available)
        return OptionMenu(self.prices, tuple(self.names or ()), features, availability)

    def _check_users(self, users: Array) -> None:
        if self.by is not None:
            known = np.isin(users[:, self.by], np.arange(len(self.available)))
            if not known.all():
                raise ValueError(
                    f"feature {self.by} must be a user's row of available, from 0 to "
                    f"{len(self.available) - 1}, but a user has {users[known.argmin(), self.by]:g}"
                )


def _table(name: str, given: Any) -> Array:
    table = floats(name, given).copy()
    if table.ndim not in (1, 2) or not table.size:
        raise ValueError(f"{name} has shape {table.shape}, but needs a row for each option")
    return table.reshape(len(table), -1)


def _available(given: Any, count: int) -> Array:
    table = floats("available", given)
    if table.shape[1:] != (count,) or not table.size or not np.isin(table, (0, 1)).all():
        raise ValueError(
            f"available must hold True and False, in a row of {count} for each kind of user"
        )
    if not table.any(axis=1).all():
        raise ValueError(f"users of kind {table.any(axis=1).argmin()} can get no option at all")
    return np.asarray(table > 0)


class OptionMenu(ListedMenu):
    """A choice is an option's price, and then its number.

    Attributes:
        prices: (C, K).
        names: (C,).
    """

    ordered = False

    def __init__(
        self,
        prices: Array,
        names: tuple[str, ...],
        features: Array,
        availability: Availability | None = None,
    ) -> None:
        """The last column of `features`, (C, E), counts the options."""
        super().__init__(prices, availability)
        self.names, self._features, self._sizes = names, features, sizes(prices)
        self._listed = np.column_stack([prices, np.arange(len(prices))])
        self._dearest = np.array([prices[own].max(axis=0) for own in self._table])

    def __repr__(self) -> str:
        return f"<{len(self.names):,} options>"

    @property
    def listed(self) -> Array:
        return self._listed

    @property
    def continuous(self) -> Array:
        return np.zeros(self._resources, bool)

    @property
    def top(self) -> Array:
        return np.asarray(self.prices.max(axis=0))

    @property
    def features(self) -> Array:
        return self._features

    def numbers(self, choices: Array) -> Array:
        return choices[..., -1].astype(np.intp)

    def number_of(self, options: Any) -> Array:
        """From options' names or numbers, checked."""
        given, count = np.asarray(options), len(self.names)
        if given.dtype.kind == "O":  # As pandas holds text.
            given = np.array(given.tolist())
        if given.dtype.kind == "U":
            names, places = np.unique(given, return_inverse=True)
            found = [self.names.index(one_of("option", x, self.names)) for x in names.tolist()]
            return np.array(found, np.intp)[places].reshape(given.shape)
        if given.dtype.kind not in "iuf" or not ((given >= 0) & (given < count)).all():
            raise ValueError(f"an option is a number from 0 to {count - 1}, not {options!r}")
        if ((numbers := given.astype(np.intp)) != given).any():
            raise ValueError(f"an option is a whole number, and not an amount such as {options!r}")
        return numbers

    def price(self, choices: Array) -> Array:
        return np.ascontiguousarray(choices[..., :-1])

    def place(self, features: Array, choices: Array) -> Array:
        placed = np.empty((*choices.shape[:-1], features.shape[-1]))
        own = features.shape[-1] - self._features.shape[1]
        placed[..., :own] = features[..., :own]
        placed[..., own:] = self._features[self.numbers(choices)]
        return placed

    def highest(self, features: Array, caps: Array) -> Array:
        return np.asarray(np.minimum(caps, self._dearest[self._kinds(features)]))

    def grant(self, features: Array, present: Array, asked: Array, room: Array) -> Array:
        """Users get their cheapest option in place of one that they cannot get, or that does not
        fit. The places are served in order."""
        kinds, numbers, here = self._kinds(features), self.numbers(asked), present[..., None]
        cheapest = self._listed[self._cheapest[kinds]] * here
        wanted = np.where(self._table[kinds, numbers][..., None] & here, asked, cheapest)
        extra = self.price(wanted - cheapest)
        spare = np.maximum(room - self.price(cheapest).sum(axis=-2), 0)
        for s in range(present.shape[-1]):
            fits = (extra[..., s, :] <= spare).all(axis=-1, keepdims=True)
            spare = spare - extra[..., s, :] * fits
            wanted[..., s, :] = np.where(fits, wanted[..., s, :], cheapest[..., s, :])
        return wanted

    def equal_share(
        self, features: Array, caps: Array, present: Array, share: Array, room: Array, turn: int
    ) -> Array:
        """The dearest option that the share and the savings pay for. Equal prices take turns."""
        choices = np.empty((*present.shape, self._listed.shape[1]))
        waiting = np.maximum(present[:, ::-1].cumsum(axis=1)[:, ::-1], 1)
        for s in range(present.shape[1]):
            affordable = self.within(features[:, s], room / waiting[:, s, None])
            size = np.where(affordable, self._sizes, -1.0)
            dearest = size >= size.max(axis=1, keepdims=True) * (1 - 1e-9)
            # A Weyl sequence, since a plain count could fall in step with the savings.
            choices[:, s] = self._one_of(dearest, (turn * present.shape[1] + s) * 2**0.5 % 1)
            room = room - self.price(choices[:, s]) * present[:, s, None]
        return choices

    def random(self, features: Array, caps: Array, draws: Array) -> Array:
        return self._one_of(self.within(features, caps), draws[..., :1])

    def in_history(self, features: Array, caps: Array, draws: Array) -> Array:
        """A random option, since the cheapest alone would say nothing of the others."""
        return self.random(features, caps, draws)

    def draw(self, features: Array, caps: Array, room: Array, draws: Array) -> tuple[Array, float]:
        """An option that does not fit `room` becomes the cheapest, which is so much likelier."""
        allowed, cheapest = self.offer(features, caps)
        to_cheapest = allowed & ~self.within(features, room)
        to_cheapest[cheapest] = True
        choice = self._one_of(allowed, draws[0])
        ways = to_cheapest.sum() if to_cheapest[self.numbers(choice)] else 1
        return choice, float(ways / allowed.sum())

    def to_info(self, choices: Array, present: Array) -> dict[str, Array]:
        option = np.where(present, self.numbers(choices), _NO_USER)
        return {"allocation": self.price(choices), "option": option}

    def from_info(self, info: Mapping[str, Any]) -> Array:
        option = np.maximum(info["option"], 0)
        return np.concatenate([info["allocation"], option[..., None]], axis=-1)

    def to_record(self) -> dict[str, Any]:
        own = {"prices": self.prices, "names": list(self.names), "features": self._features}
        return own | super().to_record()

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "OptionMenu":
        availability = Availability.from_record(record)
        return cls(record["prices"], tuple(record["names"]), record["features"], availability)

    def _one_of(self, allowed: Array, draws: Array | float) -> Array:
        """One of the `allowed` choices, (..., C), each as likely as another."""
        counts = allowed.cumsum(axis=-1)
        return np.asarray(self._listed[(counts > draws * counts[..., -1:]).argmax(axis=-1)])

    def _tolerant(self, limits: Array) -> Array:
        return limits * (1 + ROUNDING)

    def _short(self, floor: float) -> str:
        return f"but every user gets an option, and the cheapest alone take {floor:.10g}"
