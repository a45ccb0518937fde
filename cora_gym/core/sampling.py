"""Calling a scenario's functions, and checking what they give."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cora_gym.core import effect
from cora_gym.core.answers import Answers, complains
from cora_gym.core.options import Options
from cora_gym.core.outcome import YES_NO, Outcome
from cora_gym.core.population import Population
from cora_gym.core.scenario import Scenario, call
from cora_gym.core.truth import Drawn, Truth
from cora_gym.utils.checks import Array, floats

_UNUSED = np.random.default_rng(0)  # `Scenario` has checked that nothing is drawn from it.
_TRIALS_IN_CACHE = 16  # Histories are drawn in groups that fit the processor's cache.


class Users(NamedTuple):
    features: Array  # (n, D)
    coefficients: Array  # (n, D, K), or (1, D, K) when all users have the same
    caps: Array  # (n, K)


def _expect(name: str, value: Array, shape: tuple[int, ...], meaning: str) -> Array:
    if value.shape != shape:
        raise ValueError(f"{name} has shape {value.shape}, but must be {meaning} = {shape}")
    return value


def draw_features(scenario: Scenario, rng: np.random.Generator, n: int, progress: Any) -> Array:
    features, size = call(scenario, "users", (rng, n), n, progress), scenario._shape[0]
    if not isinstance(scenario.options, Options):
        return _expect("users", features, (n, size), "(n, D)")
    added = scenario._menu.features.shape[1]
    scenario.options._check_users(_expect("users", features, (n, size - added), "(n, D)"))
    return np.hstack([features, np.zeros((n, added))])


def draw_users(scenario: Scenario, rng: np.random.Generator, n: int, progress: Any) -> Users:
    """n new users, with their shapes checked. `check_users` checks the values."""
    return users_with(scenario, draw_features(scenario, rng, n, progress), rng)


def users_with(
    scenario: Scenario, features: Array, rng: np.random.Generator | None, caps: Array | None = None
) -> Users:
    """Users with their Z and caps. `rng` is None where these follow from the features alone."""
    n, shape = len(features), (len(features), *scenario._shape)
    if scenario.effect is not None:
        caps = caps_of(scenario, features, None)
        check_users(Users(features, np.zeros(0), caps))  # Before the effect is blamed for them.
        return Users(features, effect.mean_slopes(scenario.effect, features, caps), caps)
    if callable(scenario.coefficients):
        drawn = call(scenario, "coefficients", (rng or _UNUSED, n), n, features)
        coefficients = _expect("coefficients", drawn, shape, "(n, D, K)")
    else:
        coefficients = scenario._shared_coefficients[None]
    caps = caps_of(scenario, features, coefficients) if caps is None else caps
    return Users(features, coefficients, caps)


def serve(scenario: Scenario, features: Array, coefficients: Array, choices: Array) -> Array:
    """Where `choices`, (..., W), leave users with these features, (..., D), as a new array."""
    if scenario.effect is None:
        return effect.after(scenario._menu, features, coefficients, choices)
    flat = features.reshape(-1, features.shape[-1]), choices.reshape(-1, choices.shape[-1])
    return effect.apply(scenario.effect, *flat).reshape(features.shape).copy()


def caps_of(scenario: Scenario, features: Array, coefficients: Array | None) -> Array:
    n = len(features)
    if callable(scenario.caps):
        if scenario._mean_coefficients is not None:  # A cap would give the user's own Z away.
            coefficients = scenario._mean_coefficients[None]
        each = None if coefficients is None else _for_each(coefficients, n)
        caps = floats("caps", scenario.caps(features, each))
        _expect("caps", caps, (n, scenario._shape[1]), "(n, K)")
    else:
        caps = np.tile(scenario._menu.top if scenario.caps is None else scenario.caps, (n, 1))
    return scenario._menu.highest(features, caps)


def _for_each(coefficients: Array, n: int) -> Array:
    """A read-only (n, D, K) view; `np.broadcast_to` would take as long as drawing 500 users."""
    if len(coefficients) == n:
        return coefficients
    shape, strides = (n, *coefficients.shape[1:]), (0, *coefficients.strides[1:])
    return np.ndarray(shape, buffer=coefficients.tobytes(), strides=strides)


def check_users(users: Users) -> Users:
    for name, values in zip(("users", "coefficients", "caps"), users, strict=True):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite, but gave NaN or infinity")
    if (users.caps < 0).any():
        raise ValueError(f"caps must not be negative, but gave {users.caps.min():g}")
    return users


def check_no_edits(scenario: Scenario, users: Users) -> None:
    """A step does not copy what it hands to these functions, so they must leave it as it is."""
    given = users.features[:8]
    calls: dict[str, Callable[[Array], object]] = {
        "complaint": lambda x: probability(scenario, x, 0.0)
    }
    if callable(scenario.caps):
        calls["caps"] = lambda x: caps_of(
            scenario, x, None if scenario.effect else users.coefficients[:8]
        )
    for name, function in calls.items():
        function(features := given.copy())
        if not np.array_equal(features, given):
            raise ValueError(f"{name} changes the features that it is given; let it work on a copy")


def draw_presence(scenario: Scenario, rng: np.random.Generator, n: int, progress: Any) -> Array:
    """Which places hold a user in each of n slots, (n, S)."""
    places = scenario.users_per_slot
    if scenario.arrivals is None:
        return np.ones((n, places), dtype=bool)
    counts = _expect("arrivals", call(scenario, "arrivals", (rng, n), n, progress), (n,), "(n,)")
    if not np.isin(counts, np.arange(places + 1)).all():
        raise ValueError(f"arrivals must give whole numbers from 0 to users_per_slot = {places}")
    return np.arange(places) < counts[:, None]


def draw_history(
    scenario: Scenario, rngs: Sequence[np.random.Generator], n: int | None = None
) -> Answers:
    """The answers, (N, n), of the users who came before N episodes."""
    n = scenario.history if n is None else n
    (size, resources), has_values = scenario._shape, isinstance(scenario.complaint, Truth)
    values = np.empty((len(rngs), n if has_values else 0))
    features, complaints = np.empty((len(rngs), n, size)), np.empty((len(rngs), n))
    for start in range(0, len(rngs) if n else 0, _TRIALS_IN_CACHE):
        trials = slice(start, start + _TRIALS_IN_CACHE)
        group, draws = features[trials], complaints[trials]
        for i, rng in enumerate(rngs[trials]):
            group[i] = _earlier_users(scenario, rng, n)
            rng.random(out=draws[i])
        if not np.isfinite(group).all():
            raise ValueError("users must be finite, but gave NaN or infinity")
        points = group.reshape(-1, size)
        if scenario.effect is not None:  # They got nothing.
            points[:] = effect.apply(scenario.effect, points, np.zeros((len(points), resources)))
        if has_values:
            chances, drawn, _ = draw_values(scenario, draws.ravel(), points, 0.0)
            values[trials] = drawn.reshape(-1, n)
        else:
            chances = probability(scenario, points, 0.0)
        draws[:] = complains(draws, check_probability(chances).reshape(-1, n))
    return Answers.of_all(features, complaints, values if has_values else None)


def _earlier_users(scenario: Scenario, rng: np.random.Generator, n: int) -> Array:
    """As a log has them; or with nothing, where that can be given; or with a random option."""
    if isinstance(scenario.users, Population):
        return scenario.users.history(rng, n)
    features, menu = draw_features(scenario, rng, n, 0.0), scenario._menu
    if menu.ordered:
        return features
    caps = caps_of(scenario, features, None)
    return menu.place(features, menu.random(features, caps, rng.random(caps.shape)))


def _progress(scenario: Scenario, n: int, progress: Any) -> dict[str, Array]:
    return {"progress": np.full(n, progress)} if "complaint" in scenario._extras else {}


def draw_values(scenario: Scenario, draws: Array, features: Array, progress: Any) -> Drawn:
    """The answers of users with (n, D) features, in a world where answers have a value."""
    assert isinstance(scenario.complaint, Truth)
    return scenario.complaint._draw(draws, features, **_progress(scenario, len(draws), progress))


def expected(scenario: Scenario, measure: Outcome, features: Array, progress: Any = 0.0) -> Array:
    """The true mean of a measure for (n, D) features, checked: for complaints, that is G."""
    if measure == YES_NO:
        return check_probability(probability(scenario, features, progress))
    assert isinstance(scenario.complaint, Truth)
    return scenario.complaint._means(features, **_progress(scenario, len(features), progress))


def probability(scenario: Scenario, features: Array, progress: Any) -> Array:
    """The truth G for (n, D) features, with its shape checked. See `check_probability`."""
    n = len(features)
    if "complaint" in scenario._extras:
        chances = floats("complaint", scenario.complaint(features, progress=np.full(n, progress)))
    else:
        chances = floats("complaint", scenario.complaint(features))
    return chances if chances.shape == (n,) else _expect("complaint", chances, (n,), "(n,)")


def check_probability(chances: Array) -> Array:
    valid = (chances >= 0) & (chances <= 1)
    if not valid.all():
        raise ValueError(
            f"complaint must give a probability in [0, 1], but gave {chances[~valid].flat[0]:g}"
        )
    return chances
