"""A batch of independent trials in lockstep: the one implementation behind every environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy import empty

from cora_gym.core.answers import ABSENT, Answers, Delay
from cora_gym.core.codec import Codec
from cora_gym.core.discrete import to_box
from cora_gym.core.outcome import YES_NO
from cora_gym.core.problem import answer_losses
from cora_gym.core.sampling import check_probability, draw_values, probability, serve
from cora_gym.core.scales import describe
from cora_gym.envs import dynamics
from cora_gym.envs.arrivals import Arrivals
from cora_gym.envs.constants import BUDGET_LEFT, QUEUE, charges_at_once, make_constants
from cora_gym.envs.hidden import HiddenEntries
from cora_gym.envs.metrics import Metrics
from cora_gym.envs.settings import Settings
from cora_gym.envs.stays import Stays
from cora_gym.utils.checks import Array

Info = dict[str, Any]
_FLOAT32, _BOOL = np.dtype(np.float32), np.dtype(np.bool_)
_NO_COEFFICIENTS = np.zeros(0)  # An effect needs none.


class World:
    """A step asks the menu what users get, the truth how it went, and `arrivals` who comes next.

    Each array of an observation or info is new, and starts with `lead`: (N,), or () for one.
    """

    def __init__(self, settings: Settings, lead: tuple[int, ...]) -> None:
        self.settings = settings
        self.scenario = scenario = settings.scenario
        self.lead, trials = lead, lead[0] if lead else 1
        self.arrivals = (Arrivals if scenario.transition is None else Stays)(scenario, trials)
        self._stays = self.arrivals if isinstance(self.arrivals, Stays) else None
        self.metrics = Metrics(scenario)
        self.problem = problem = describe(
            scenario, settings.theta, settings.enforce_budget, settings.objective
        )
        self.codec = Codec(problem)
        places, size, resources = problem.shape
        hidden = problem.hidden_coefficients
        # The paper's case, any amount and x + Zr, is served by one kernel.
        self._plain = problem.linear and problem.menu.listed is None
        self._kernel_key = places, size, resources, scenario._own_coefficients, hidden, self._plain
        self._kernels = dynamics.kernels(*self._kernel_key)
        self._takes_amounts = problem.menu.ordered
        self._has_values = problem.outcome != YES_NO
        self._hidden = list(scenario.hidden_features)
        self._hidden_entries = HiddenEntries(scenario, self.codec)
        self._follows_users = bool(self._stays or self._hidden or self.metrics.names)
        self._charged_at_once = charges_at_once(problem)
        self._action_shape = (*lead, places * resources)
        self._takes_float32 = self.codec.actions.dtype == _FLOAT32 and not settings.discrete
        self._shapes = (
            (*lead, places),
            (*lead, places, size),
            (*lead, places, resources),
            (*lead, resources),
            (*lead, self.codec.scaling.shape[1]),
        )
        drift = settings.reward == "drift_plus_penalty"
        shared = scenario._shared_coefficients
        self._constants = make_constants(problem, self.codec.scaling, shared, drift)
        self._server = np.zeros((2, resources, trials))
        self._scores = np.zeros((2, trials))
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
        return self.arrivals.waiting().caps.reshape(self._shapes[2])

    def reset(self, seeds: Sequence[int | None] | None) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Without seeds, each trial's generators go on from where they are."""
        if seeds is not None:
            self.arrivals.seed(seeds)
        self.slots_left = self.scenario.horizon
        self._server[QUEUE] = 0.0
        self._server[BUDGET_LEFT] = self.scenario.budget[:, None] * self.slots_left
        self._delay = Delay(self.scenario.feedback_delay)
        self.started = False
        history, parts = self.arrivals.history()  # First, so that `feedback_rate` leaves it.
        self.arrivals.start()
        self.started = True
        history.features[..., self._hidden] = 0.0
        parts["history_features"] = history.features
        parts |= {each.history_key: history.values(each) for each in self.problem.outcome.measures}
        obs, observe = empty(self._shapes[4], _FLOAT32), self._kernels[2]
        observe(self.arrivals.window, 0, self._server, self._constants, self.slots_left, obs)
        if self._follows_users:
            obs = self._finished(obs)
        return obs, {key: part if self.lead else part[0] for key, part in parts.items()}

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
        scenario, arrivals = self.scenario, self.arrivals
        users, row, server, constants = arrivals.window, arrivals.row, self._server, self._constants

        if self._takes_amounts:
            allocation, features, after = empty(amounts), empty(points), empty(points)
            if not allocate(action, users, row, server, constants, allocation, features, after):
                raise ValueError("the action holds NaN")
        else:
            features = arrivals.waiting().features.reshape(points).copy()
            allocation = self.codec.actions.decode(action, self.caps)
        more: Info = {}  # What only some worlds have in their info.
        if not self._plain:
            allocation, after = self._serve(features, allocation, more)

        moved = after.reshape(-1, points[-1]) if self.lead else after
        progress = 1 - self.slots_left / scenario.horizon
        if self._has_values:
            truth, values, means = draw_values(scenario, arrivals.draws.ravel(), moved, progress)
        else:
            truth = probability(scenario, moved, progress)
        if self._follows_users:
            truth = self._follow(features, after, truth, more)
        chance, complaint, answered = empty(places), empty(places), empty(places, _BOOL)
        queue, costs, scores = empty(resources), empty(resources), self._scores
        if not settle(
            truth, users, row, server, constants, allocation,
            chance, complaint, answered, queue, costs, scores,
        ):  # fmt: skip
            check_probability(truth)
        info = {
            "features": features,
            "features_after": after,
            "allocation": allocation,
            "complaint": complaint,
            "answered": answered,
            "answered_features": after,
            "queue": queue,
            "complaint_probability": chance,
            "resource_costs": costs,
            "cost": scores[1].copy() if self.lead else scores[1, 0],
        }
        if more:
            info |= more
        if self._has_values:
            outcome = self.problem.outcome
            info[outcome.name] = values.reshape(places) * answered
            info[outcome.expected_key] = means.reshape(places) * self._present()
        if scenario.arrivals is not None:  # Empty places held stand-ins, so that G had valid input.
            absent = ~self._present()
            features[absent] = after[absent] = 0.0
        if not self._charged_at_once:
            self._deliver(info)
            scores[0] -= answer_losses(self.problem, info).sum(axis=-1)

        self.slots_left = left = self.slots_left - 1
        if left:
            self.started = False  # If the scenario's functions fail here, the episode is over.
            arrivals.advance(scenario.horizon - left)
            self.started = True
        obs = empty(observation, _FLOAT32)
        observe(arrivals.window, arrivals.row, server, constants, left, obs)
        if self._follows_users:
            obs = self._finished(obs)
        return obs, scores[0], info

    def blank_info(self) -> Info:
        """The info of a step in which nothing has happened."""
        places, points, _, resources, _ = self._shapes
        measures, menu = self.problem.outcome.measures, self.problem.menu
        shapes = {
            **dict.fromkeys(("features", "features_after", "answered_features"), points),
            **{key: places for each in measures for key in (each.name, each.expected_key)},
            **dict.fromkeys(("queue", "resource_costs"), resources),
            **dict.fromkeys(self.metrics.names, places),
            "cost": self.lead,
        }
        blank = {key: np.zeros(shape)[()] for key, shape in shapes.items()}
        nobody, nothing = np.zeros(places, _BOOL), 0 * menu.cheapest(blank["features"])
        flags = ["answered", "new"] if self._stays else ["answered"]
        return blank | menu.to_info(nothing, nobody) | {key: nobody.copy() for key in flags}

    def _finished(self, obs: Array) -> Array:
        """With nothing that gives a hidden feature away; and where users stay, with who is new."""
        self._hidden_entries.cover(obs)
        if not self._stays:
            return obs
        new = self._stays.new & (self.slots_left > 0)
        return np.concatenate([obs, new.reshape(self._shapes[0])], axis=-1, dtype=_FLOAT32)

    def _present(self) -> Array:
        """Which places hold a waiting user, (..., S)."""
        draws = self.arrivals.draws
        return (draws if self.lead else draws[0]) != ABSENT  # type: ignore[no-any-return]

    def _serve(self, features: Array, asked: Array, info: Info) -> tuple[Array, Array]:
        """The price of what the waiting users get of the choices `asked`, and where it leads."""
        problem, menu, choices = self.problem, self.problem.menu, asked
        if menu.listed is not None:
            present, room = self._present(), problem.slot_cap
            if problem.enforce_budget:
                budget_left = self._server[BUDGET_LEFT].T.reshape(self._shapes[3])
                room = problem.room(budget_left, self.slots_left)
            choices = problem._grant(features, present, asked, room)
            info |= menu.to_info(choices, present)
        coefficients = self.arrivals.coefficients() if problem.linear else _NO_COEFFICIENTS
        after = serve(self.scenario, features, coefficients, choices)
        return info.get("allocation", choices), after.reshape(features.shape)

    def _follow(self, features: Array, after: Array, truth: Array, info: Info) -> Array:
        """Find who comes next, then hide what is hidden, and add the metrics. Returns `truth`."""
        truth = check_probability(truth).copy()  # It may be a view of the features.
        if self._stays:
            info["new"] = self._stays.new.reshape(self._shapes[0]).copy()
            following = self.scenario.horizon - self.slots_left + 1
            self._stays.prepare(following, after.reshape(len(truth), -1), truth)
        if self._hidden:
            features[..., self._hidden] = after[..., self._hidden] = 0.0
        if self.metrics.names:
            info |= self.metrics(after)
            if self.scenario.arrivals is not None:  # Empty places hold stand-ins.
                info |= {name: info[name] * self._present() for name in self.metrics.names}
        return truth

    def _deliver(self, info: Info) -> None:
        """Put the answers that are due in place of this slot's."""
        if self.scenario.feedback_delay:
            name = self.problem.outcome.name
            now = info["features_after"].copy(), info["complaint"], info["answered"], info[name]
            due = self._delay(Answers(*now))
            info["answered_features"], info["complaint"], info["answered"], info[name] = due

    def _as_action(self, action: Any) -> Array:
        if self.settings.discrete:
            action = to_box(action, self.settings.discrete, self._action_shape)
        return self.codec.actions.checked(action, self.lead)
