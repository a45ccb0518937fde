"""A batch of independent trials in lockstep: the one implementation behind every environment."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy import empty

from cora_gym.core import effect
from cora_gym.core.answers import ABSENT, Answers, Delay
from cora_gym.core.codec import Codec
from cora_gym.core.discrete import to_box
from cora_gym.core.problem import answer_losses
from cora_gym.core.sampling import check_probability, cumulative, probability
from cora_gym.core.scales import describe
from cora_gym.envs import dynamics
from cora_gym.envs.arrivals import Arrivals
from cora_gym.envs.constants import BUDGET_LEFT, QUEUE, make_constants
from cora_gym.envs.settings import Settings
from cora_gym.utils.checks import Array

_FLOAT32, _BOOL = np.dtype(np.float32), np.dtype(np.bool_)


class World:
    """Each array of an observation or info is new, and starts with `lead`: (N,), or () for one."""

    def __init__(self, settings: Settings, lead: tuple[int, ...]) -> None:
        self.settings = settings
        self.scenario = scenario = settings.scenario
        self.lead, trials = lead, lead[0] if lead else 1
        self.arrivals = Arrivals(scenario, trials)
        self.problem = problem = describe(
            scenario, settings.theta, settings.enforce_budget, settings.objective
        )
        self.codec = Codec(problem)
        places, size, resources = problem.shape
        hidden = problem.hidden_coefficients
        self._kernel_key = (places, size, resources, scenario._own_coefficients, hidden)
        self._kernels = dynamics.kernels(*self._kernel_key)
        self._plain = problem.linear and problem.levels is None
        self._action_shape = (*lead, places * resources)
        self._takes_float32 = self.codec.action_dtype == _FLOAT32 and not settings.discrete
        self._shapes = (
            (*lead, places),
            (*lead, places, size),
            (*lead, places, resources),
            (*lead, resources),
            (*lead, self.codec.length),
        )
        drift = settings.reward == "drift_plus_penalty"
        shared = scenario._mean_coefficients if hidden else scenario.coefficients
        self._constants = make_constants(problem, self.codec.scaling, shared, drift)
        self._server = np.zeros((2, resources, trials))
        self._scores = np.zeros((2, trials))
        self._row = self._rows = 0
        self.started = False
        self.slots_left = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernels": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _kernels=dynamics.kernels(*state["_kernel_key"]))

    @property
    def caps(self) -> Array:
        """The caps of the waiting users, (..., S, K)."""
        if not self.started:
            raise ResetNeeded("no user is waiting yet: call reset() first")
        caps = self.arrivals.window[self._row].transpose(2, 0, 1)[..., 1 + self.problem.shape[1] :]
        return np.reshape(caps[..., : self.problem.shape[2]], self._shapes[2])

    @property
    def present(self) -> Array:
        """Which places hold a waiting user, (..., S)."""
        return np.asarray(self.arrivals.window[self._row, :, 0].T != ABSENT).reshape(
            self._shapes[0]
        )

    def reset(self, seeds: Sequence[int | None] | None) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Without seeds, each trial's generators go on from where they are."""
        if seeds is not None:
            self.arrivals.seed(seeds)
        self.slots_left = self.scenario.horizon
        self._server[QUEUE] = 0.0
        self._server[BUDGET_LEFT] = self.scenario.budget[:, None] * self.slots_left
        self._delay = Delay(self.scenario.feedback_delay)
        self.started = False
        history = self.arrivals.history()  # First, so that `feedback_rate` leaves it.
        self._draw()
        parts = {
            "features": history.features,
            "complaints": history.complaints,
            "ratings": history.ratings,
        }
        obs, observe = empty(self._shapes[4], _FLOAT32), self._kernels[2]
        observe(self.arrivals.window, 0, self._server, self._constants, self.slots_left, obs)
        return obs, {
            f"history_{name}": part if self.lead else part[0]
            for name, part in parts.items()
            if part is not None
        }

    def step(self, action: Any) -> tuple[Array, Array, dict[str, Any]]:
        """Play one slot. Returns the observation, the rewards, (N,), and the info.

        The next step reuses the array of rewards. Nothing changes until the action and the truth
        have passed their checks.
        """
        if not (self.started and self.slots_left):
            problem = "the episode has ended" if self.started else "no episode has started"
            raise ResetNeeded(f"{problem}: call reset() before step()")
        if (
            not self._takes_float32
            or type(action) is not np.ndarray
            or action.dtype is not _FLOAT32
            or action.shape != self._action_shape
            or not action.flags.c_contiguous
        ):
            action = self._as_action(action)
        allocate, settle, observe = self._kernels
        places, points, amounts, resources, observation = self._shapes
        scenario, users, row = self.scenario, self.arrivals.window, self._row
        server, constants = self._server, self._constants

        allocation, features, after = empty(amounts), empty(points), empty(points)
        if not allocate(action, users, row, server, constants, allocation, features, after):
            raise ValueError("the action holds NaN")
        if not self._plain:
            self._revise(features, allocation, after)

        moved = after.reshape(-1, points[-1]) if self.lead else after
        progress, scale, rating = 1 - self.slots_left / scenario.horizon, self.problem.scale, None
        if scale:
            distribution = cumulative(scenario, moved, progress)
            truth = distribution[:, scale.complaints - 1].copy()
        else:
            truth = probability(scenario, moved, progress)
        chance, complaint, answered = empty(places), empty(places), empty(places, _BOOL)
        queue, costs, scores = empty(resources), empty(resources), self._scores
        if not settle(
            truth, users, row, server, constants, allocation,
            chance, complaint, answered, queue, costs, scores,
        ):  # fmt: skip
            check_probability(truth)
        if scale:
            draws = users[row, :, 0].T.ravel()
            rating = scale.draw(draws, distribution).reshape(places) * answered
            expected = scale.rating(scale.mean_loss(distribution)).reshape(places) * self.present

        if scenario.arrivals is not None:  # Empty places held stand-ins, so that G had valid input.
            absent = ~self.present
            features[absent] = after[absent] = 0.0
        answered_features = after
        if scenario.feedback_delay:
            answered_features, complaint, answered, rating = self._delay(
                Answers(after.copy(), complaint, answered, rating)
            )

        self.slots_left = left = self.slots_left - 1
        if left:
            self._row += 1
            if self._row == self._rows:
                self._draw()
        obs = empty(observation, _FLOAT32)
        observe(users, self._row, server, constants, left, obs)
        info = {
            "features": features,
            "features_after": after,
            "allocation": allocation,
            "complaint": complaint,
            "answered": answered,
            "answered_features": answered_features,
            "queue": queue,
            "complaint_probability": chance,
            "resource_costs": costs,
            "cost": scores[1].copy() if self.lead else scores[1, 0],
        }
        if scale:
            info |= {"rating": rating, "expected_rating": expected}
        # The kernel charges only for complaints that arrive at once.
        if scenario.feedback_delay or self.problem.objective == "rating":
            scores[0] -= answer_losses(self.problem, info).sum(axis=-1)
        return obs, scores[0], info

    def blank_info(self) -> dict[str, Any]:
        """The info of a step in which nothing has happened."""
        places, points, amounts, resources, _ = self._shapes
        shapes = {
            **dict.fromkeys(("features", "features_after", "answered_features"), points),
            **dict.fromkeys(("complaint", "complaint_probability"), places),
            **dict.fromkeys(("queue", "resource_costs"), resources),
            "allocation": amounts,
            "cost": self.lead,
            **dict.fromkeys(("rating", "expected_rating") if self.problem.scale else (), places),
        }
        blank = {key: np.zeros(shape)[()] for key, shape in shapes.items()}
        return blank | {"answered": np.zeros(places, _BOOL)}

    def _revise(self, features: Array, allocation: Array, after: Array) -> None:
        """The kernel grants any amount and moves users along a line. Apply levels and an effect."""
        problem, room, (_, size, resources) = (
            self.problem,
            self.problem.slot_cap,
            self.problem.shape,
        )
        if problem.levels is not None:
            if problem.enforce_budget:
                budget_left = self._server[BUDGET_LEFT].T.reshape(self._shapes[3])
                room = problem.room(budget_left, self.slots_left)
            allocation[:] = problem._grant(features, self.present, allocation, room)
        if (own := self.scenario.effect) is None:
            after[:] = effect.move(features, self._coefficients(), allocation)
        else:
            flat = features.reshape(-1, size), allocation.reshape(-1, resources)
            after[:] = effect.apply(own, *flat).reshape(after.shape)

    def _coefficients(self) -> Array:
        """The Z of the waiting users: (D, K) if they share it, and else (..., S, D, K)."""
        if not self.scenario._own_coefficients:
            return np.asarray(self.scenario.coefficients)
        _, size, resources = self.problem.shape
        own = self.arrivals.window[self._row].transpose(2, 0, 1)[..., 1 + size + resources :]
        return np.reshape(own, (*self._shapes[1], resources))

    def _as_action(self, action: Any) -> Array:
        """Any array of the action's shape, or of (..., S, K), as the kernel takes it."""
        if self.settings.discrete:
            action = to_box(action, self.settings.discrete, self._action_shape)
        elif self.codec.action_dtype != _FLOAT32 and getattr(action, "dtype", None) == _FLOAT32:
            warnings.warn(
                f"float32 actions are too coarse for caps of about {self.problem.cap_scale} with a "
                f"budget of {self.problem.budget}; set the caps near what a user could need, or "
                "pass float64 actions, as encode() makes them",
                stacklevel=1,
            )
        try:
            values = np.asarray(action, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"the action must be an array of numbers: {error}") from None
        if values.shape not in (self._action_shape, self._shapes[2]):
            raise ValueError(
                f"the action has shape {values.shape}, but must have shape {self._action_shape}"
            )
        values = np.minimum(np.maximum(values, -1), 1).astype(self.codec.action_dtype, order="C")
        return values.reshape(self._action_shape)

    def _draw(self) -> None:
        self.started = False  # If the scenario's functions fail here, the episode is over.
        self._rows = self.arrivals.show(self.scenario.horizon - self.slots_left)
        self._row, self.started = 0, True
