"""The description of a world."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from cora_gym.core.levels import parse_levels
from cora_gym.core.menu import Menu
from cora_gym.core.options import OptionMenu, Options
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.core.states import States
from cora_gym.core.truth import Truth
from cora_gym.utils.checks import Array, floats, per_resource, share, whole

MAX_HORIZON = 10**9
_USERS_FOR_MEAN = 2**15
_OPTIONAL_FUNCTIONS = "arrivals", "effect", "transition", "metrics"


@dataclass(frozen=True, eq=False)
class Scenario:
    """Who arrives, what a resource does to them, when they complain, and what there is to give.

    The functions are plain NumPy and take many users at once. They must draw only from `rng`.

    Args:
        users: `(rng, n) -> (n, D)`, the features x of n new users.
        complaint: `(n, D) features -> (n,)`, the probability G of a complaint. Where answers are
            more than yes or no, `Ratings` or `Outcomes`.
        coefficients: Z of Eq. 1, as `(D, K)` or `(rng, n) -> (n, D, K)`. A function with a
            parameter named `features` is also given those of the users. None with an `effect`
            or `options`.
        caps: B, the most that a user can get, as `(K,)` or `(features, coefficients) -> (n, K)`.
            None with `options`.
        budget: the long-term allowance of each resource for one slot, `(K,)`.
        horizon: T, the slots in an episode.
        history: I, the earlier users whose answers are known at the start.
        users_per_slot: S, the places in a slot.
        arrivals: `(rng, n) -> (n,)`, how many places are taken in each of n slots. Default: all.
        slot_cap: the most that the users of a slot can get together, `(K,)`. Default: `caps`
            where that is fixed, else no limit.
        levels: for each resource, the only amounts that can be given besides nothing, or None
            for any amount. Another amount is rounded down, and charged as rounded.
        options: `Options`, of which each user gets one, in place of amounts. The users of the
            history got one at random.
        effect: `(features (n, D), allocation (n, K)) -> (n, D)`, the features afterwards, in place
            of x + Zr. Agents do not see it. A `caps` function then gets None for the coefficients.
        hidden_coefficients: agents and a `caps` function get only the population's mean Z, while
            each user is moved by their own. It needs a function as `coefficients`.
        transition: makes users stay. `(features_after (n, D), complained (n,), noise (n, 4))` gives
            their next features, `(n, D)`, and whether they stay, `(n,)`. `noise` is uniform on
            [0, 1), and must be its only source of chance. Agents do not see it. It cannot be
            combined with `arrivals` or `hidden_coefficients`.
        states: with a `transition`, the values that each feature takes. The bound needs them.
        hidden_features: the positions of features that agents never see. They read as 0, and an
            entry of Z that depends on them reads as its mean. Caps are shown as they are.
        metrics: `(n, D) features afterwards -> {name: (n,)}`, more scores for the info and tables.
            Agents see these, so hidden features read as 0 here too.
        feedback_delay: the slots that pass before an answer arrives.
        feedback_rate: the share of users who answer.
        feature_names: labels for pictures and tables.
        resource_names: the same for the resources.

    For a world that changes, give `users`, `arrivals` or `complaint` a parameter named
    `progress`. It receives the share of the episode that has passed, `(n,)`; 0 for the history.

    Examples:
        >>> links = cora_gym.Scenario(
        ...     users=lambda rng, n: rng.uniform(0, 10, (n, 1)),  # Mbps
        ...     complaint=lambda features: 1.0 * (features[:, 0] < 4),
        ...     coefficients=[[1.0]],
        ...     caps=[5.0],
        ...     budget=[0.5],
        ... )
        >>> gym.make("CORA-v0", scenario=links).action_space.shape
        (1,)
    """

    users: Callable[..., ArrayLike]
    complaint: Callable[..., ArrayLike]
    coefficients: Any = None
    caps: Any = None
    budget: Any = None
    horizon: int = 6000
    history: int = 600
    _: KW_ONLY
    users_per_slot: int = 1
    arrivals: Callable[..., ArrayLike] | None = None
    slot_cap: Any = None
    levels: Any = None
    options: Any = None
    effect: Callable[..., ArrayLike] | None = None
    hidden_coefficients: bool = False
    transition: Callable[..., Any] | None = None
    states: Any = None
    hidden_features: Sequence[int] = ()
    metrics: Callable[..., Mapping[str, ArrayLike]] | None = None
    feedback_delay: int = 0
    feedback_rate: float = 1.0
    feature_names: Sequence[str] = ()
    resource_names: Sequence[str] = ()
    _extras: frozenset[str] = field(init=False, repr=False)
    _shape: tuple[int, ...] = field(init=False, repr=False)
    _menu: Menu = field(init=False, repr=False)
    _mean_coefficients: Array | None = field(default=None, init=False, repr=False)  # if hidden

    def __post_init__(self) -> None:
        def put(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        optional = [name for name in _OPTIONAL_FUNCTIONS if getattr(self, name) is not None]
        for name in ("users", "complaint", *optional):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function, not {getattr(self, name)!r}")
        _check_together(self)
        put("horizon", whole("horizon", self.horizon, 1, MAX_HORIZON))
        put("history", whole("history", self.history))
        put("users_per_slot", whole("users_per_slot", self.users_per_slot, 1))
        put("feedback_delay", whole("feedback_delay", self.feedback_delay))
        put("feedback_rate", share("feedback_rate", self.feedback_rate))
        put("_extras", frozenset(n for n, extra in _EXTRAS.items() if _takes(self, n, extra)))
        if not (self.coefficients is None or callable(self.coefficients)):
            put("coefficients", floats("coefficients", self.coefficients).copy(order="C"))
        options = _option_menu(self)
        put("_shape", _find_shape(self, options))
        resources = self._shape[1]
        if not isinstance(hidden := self.hidden_coefficients, bool | np.bool_):
            raise TypeError(f"hidden_coefficients must be True or False, not {hidden!r}")
        if hidden:
            put("_mean_coefficients", _find_mean(self))
        put("budget", per_resource("budget", self.budget, resources))
        self.budget.flags.writeable = False  # An environment would not notice an edit.
        if not (self.caps is None or callable(self.caps)):
            put("caps", per_resource("caps", self.caps, resources))
        if self.slot_cap is not None:
            put("slot_cap", per_resource("slot_cap", self.slot_cap, resources))
        put("levels", parse_levels(self.levels, resources))
        put("_menu", options or self.levels or Menu(resources))
        put("states", None if self.states is None else States(self.states, self._own_features))
        put("hidden_features", _hidden_features(self))
        if self.transition is not None:
            _check_stays(self)
        put("feature_names", _feature_names(self))
        put("resource_names", _labels("resource", self.resource_names, "r", resources))
        self._menu.check_budget(self.budget, self.users_per_slot, self.resource_names)

    @property
    def _own_features(self) -> int:
        """How many features are the user's. The rest are those of their option."""
        return int(self._shape[0] - self._menu.features.shape[1])

    @property
    def _own_coefficients(self) -> bool:
        """Whether each user has their own Z."""
        return callable(self.coefficients) or self.effect is not None

    @property
    def _shared_coefficients(self) -> Array:
        """The Z, (D, K), that agents see where it is the same for all users."""
        if type(self.coefficients) is np.ndarray:
            return self.coefficients
        return np.zeros(self._shape) if self._mean_coefficients is None else self._mean_coefficients

    @property
    def _outcome(self) -> Outcome:
        """The kind of answer. A real number has no scale here; it has one in the `Problem`."""
        return self.complaint._outcome if isinstance(self.complaint, Truth) else YES_NO

    # Plain pickle cannot store a lambda, and most scenarios are made of them.
    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(self.__dict__))

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))

    def __deepcopy__(self, memo: object) -> "Scenario":
        return self  # It is frozen, and may hold a large table.


_EXTRAS = {
    "users": "progress",
    "arrivals": "progress",
    "complaint": "progress",
    "coefficients": "features",
}


def _takes(scenario: Scenario, function: str, parameter: str) -> bool:
    own = getattr(scenario, function)
    try:
        signature = inspect.signature(own._function if isinstance(own, Truth) else own)
        return parameter in signature.parameters
    except (TypeError, ValueError):
        return False


def changes_over_time(scenario: Scenario, *functions: str) -> bool:
    """Whether any of these functions, or by default any at all, takes `progress`."""
    return any(
        _EXTRAS[name] == "progress" for name in scenario._extras if name in (functions or _EXTRAS)
    )


def call(scenario: Scenario, name: str, arguments: tuple[Any, ...], n: int, extra: Any) -> Array:
    function = getattr(scenario, name)
    if name not in scenario._extras:
        return floats(name, function(*arguments))
    if _EXTRAS[name] == "progress":
        extra = np.full(n, extra)
    return floats(name, function(*arguments, **{_EXTRAS[name]: extra}))


def _check_together(scenario: Scenario) -> None:
    if scenario.budget is None:
        raise TypeError("a scenario needs a budget")
    if scenario.states is not None and scenario.transition is None:
        raise TypeError("states are those of users who stay, so they need a transition")
    if scenario.options is not None:
        if not isinstance(scenario.options, Options | OptionMenu):
            raise TypeError(f"options must be cora_gym.Options, not {scenario.options!r}")
        for name in "coefficients", "caps", "levels", "effect":
            if getattr(scenario, name) is not None:
                raise TypeError(f"{name} is for amounts, so it cannot be given with options")
    elif (scenario.coefficients is None) == (scenario.effect is None):
        raise TypeError("give either coefficients or an effect, and None for the other")
    elif scenario.caps is None:
        raise TypeError("a scenario needs caps, the most that a user can get")


def _hidden_features(scenario: Scenario) -> tuple[int, ...]:
    given, last = scenario.hidden_features, scenario._own_features - 1
    if np.ndim(given) != 1:
        raise TypeError(f"hidden_features must be a list of positions, such as [2], not {given!r}")
    hidden = tuple(sorted({whole("each of hidden_features", each, 0, last) for each in given}))
    if getattr(scenario.options, "by", None) in hidden:
        raise ValueError("the feature that says which options a user can get cannot be hidden")
    return hidden


def _check_stays(scenario: Scenario) -> None:
    if scenario.arrivals is not None:
        raise TypeError("with a transition every place is always taken, so there are no arrivals")
    rng, draws = np.random.default_rng(0), False
    if callable(scenario.coefficients):
        features = _sample(scenario, rng, 7, 0.0)
        before = rng.bit_generator.state
        call(scenario, "coefficients", (rng, 7), 7, features)
        draws = rng.bit_generator.state != before
    if draws or scenario.hidden_coefficients:
        raise TypeError(
            "with a transition, Z follows from a user's present features, so coefficients must "
            "neither draw from rng nor be hidden; let a feature carry the chance, and hide that"
        )


def _sample(scenario: Scenario, rng: np.random.Generator, n: int, progress: Any) -> Array:
    features = call(scenario, "users", (rng, n), n, progress)
    if features.ndim != 2 or len(features) != n or not features.size:
        raise ValueError(f"users(rng, {n}) has shape {features.shape}, but must be ({n}, D)")
    return features


def _option_menu(scenario: Scenario) -> OptionMenu | None:
    if not isinstance(options := scenario.options, Options):
        return options  # type: ignore[no-any-return]
    n = 7 if options.by is None else _USERS_FOR_MEAN
    return options._menu(_sample(scenario, np.random.default_rng(0), n, np.arange(n) / n))


def _labels(name: str, given: Sequence[str], letter: str, count: int) -> tuple[str, ...]:
    labels = tuple(map(str, given))
    if labels and len(labels) != count:
        raise ValueError(f"{name}_names has {len(labels)} names for {count} {name}s")
    return labels or tuple(f"{letter}{i + 1}" for i in range(count))


def _feature_names(scenario: Scenario) -> tuple[str, ...]:
    """The options' features need no names from the user."""
    size, given = scenario._shape[0], tuple(scenario.feature_names)
    added = scenario._menu.features.shape[1]
    if not added or len(given) == size:
        return _labels("feature", given, "x", size)
    own = _labels("feature", given, "x", size - added)
    return *own, *(f"option feature {e + 1}" for e in range(added - 1)), "option"


def _find_mean(scenario: Scenario) -> Array:
    """The mean Z, (D, K), of a fixed sample of users from the whole episode."""
    if not callable(scenario.coefficients):
        raise TypeError("hidden_coefficients needs a function as coefficients, for each user's Z")
    n, rng = _USERS_FOR_MEAN, np.random.default_rng(0)
    features = call(scenario, "users", (rng, n), n, np.arange(n) / n)
    return np.asarray(call(scenario, "coefficients", (rng, n), n, features).mean(axis=0))


def _find_shape(scenario: Scenario, options: OptionMenu | None) -> tuple[int, ...]:
    """(D, K), from a trial draw."""
    n, rng = 7, np.random.default_rng(0)
    features = _sample(scenario, rng, n, 0.0)
    if options is not None:
        # The users of a log come with room for the options' features.
        added = options.features.shape[1] if isinstance(scenario.options, Options) else 0
        return features.shape[1] + added, options.prices.shape[1]
    if scenario.effect is not None:  # Only the limits tell the number of resources.
        caps = scenario.caps(features, None) if callable(scenario.caps) else [scenario.caps]
        limits = floats("caps", caps).shape[1:], floats("budget", scenario.budget).shape
        return features.shape[1], max(1, *(shape[-1] for shape in limits if shape), 0)
    coefficients, lead = scenario.coefficients, features.shape[1:]
    if callable(coefficients):
        coefficients, lead = call(scenario, "coefficients", (rng, n), n, features), features.shape
    if coefficients.shape[:-1] != lead or not coefficients.size:
        raise ValueError(
            f"coefficients has shape {coefficients.shape}, but users have {features.shape[1]} "
            f"feature(s), so it must be ({', '.join(map(str, lead))}, K)"
        )
    return tuple(coefficients.shape[-2:])
