"""OOQRA (Algorithm 2): OQRA on a logistic model that learns from the answers."""

import warnings
from typing import Any

import numpy as np

from cora_agents.base import Agent
from cora_agents.paper.average_gradient import AverageGradient
from cora_agents.paper.classifier import Newton
from cora_agents.paper.oqra import RULES, solve
from cora_agents.paper.super_user import share, super_user
from cora_agents.planning.search import LOWEST_PRICE, respond
from cora_agents.planning.slots import Slots
from cora_agents.planning.truth import Truth
from cora_gym import Observation
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array, one_of, per_resource

LEARNERS = {"newton": Newton, "average-gradient": AverageGradient}


class Classifying(Agent):
    """What the paper's agents have in common: the classifier."""

    batched = True

    def __init__(self, env: Any, seed: int | None, learner: str) -> None:
        super().__init__(env, seed)
        self._learner = LEARNERS[one_of("learner", learner, LEARNERS)]

    @property
    def weights(self) -> Array:
        """The classifier's (w0, w) in physical units, (1 + D,) for each trial."""
        return self._classifier.weights.reshape(*self._lead, -1)

    def start(self, history: Answers) -> None:
        self._classifier = self._learner(self.problem, history.features, history.complaints)

    def learn(self, answers: Answers) -> None:
        self._classifier.learn(answers.features, answers.complaints, answers.answered)

    def _answers(self, info: dict[str, Any]) -> Answers:
        if not self.problem.linear and not np.any(info["allocation"]):
            moves = np.abs(info["features_after"] - info["features"])
            if (moves > 1e-3 * self.problem.feature_scale).any():
                warnings.warn(
                    "the effect moves users who get nothing, but the paper's agents plan from "
                    "x + Zr; let users arrive as they would be with nothing",
                    stacklevel=1,
                )
        return super()._answers(info)

    def _solve(self, users: tuple[Array, ...], prices: Array, printed: bool = False) -> Array:
        """P2 for the features, Z and caps of M users a trial, (N, M, K), at `prices`, (N, K).

        OQRA's closed form needs amounts of any size. In any other menu, each choice is tried.
        """
        features, coefficients, caps = users
        if self.problem.menu.listed is None:
            return solve(*self._classifier.terms(features, coefficients), prices, caps, printed)
        weights = self._classifier.weights

        def model(points: Array, trials: Array) -> Array:
            w = weights[trials, None]
            return np.asarray(0.5 + 0.5 * np.tanh((w[..., 0] + (points * w[..., 1:]).sum(2)) / 2))

        slots = Slots(features, coefficients, caps, np.ones(caps.shape[:2], bool))
        prices = np.maximum(prices, LOWEST_PRICE / self.problem.cap_scale)
        return respond(model, slots, prices, np.full(prices.shape, np.inf), self.problem).choices


class OOQRA(Classifying):
    """Each slot, minimise queue·r + theta x predicted complaint (P2): drift plus penalty.

    Args:
        env: a single or a vector environment.
        seed: unused, since it draws no random numbers.
        theta: the weight of a complaint against the queue. Default: the environment's.
        learner: `"newton"`, at a constant cost, or the paper's `"average-gradient"`.
        rule: `"candidates"` (Remark 2), or `"printed"` for Algorithm 1 to the letter.
        truth: plan with the true complaint probability in place of the classifier.

    Examples:
        >>> env = gym.make("CORA-v0")
        >>> agent = cora_agents.OOQRA(env, theta=5000)
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> agent.observe(env.step(agent.act(obs))[4])
        >>> agent.weights.shape, agent.samples  # the history's 600 answers, and one more
        ((3,), 601.0)
    """

    _uses_budget = False  # The queue is its only sign of it.

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        theta: Any = None,
        learner: str = "newton",
        rule: str = "candidates",
        truth: bool = False,
    ) -> None:
        super().__init__(env, seed, learner)
        theta = self.problem.theta if theta is None else theta
        self.theta = per_resource("theta", theta, self.problem.shape[2], positive=True)
        self._printed = one_of("rule", rule, RULES) == "printed"
        if truth not in (True, False):
            raise ValueError(f"truth must be True or False, not {truth!r}")
        if truth and self._printed:
            raise ValueError("rule='printed' needs the logistic classifier, so not truth=True")
        if self._printed and self.problem.menu.listed is not None:
            raise ValueError(
                "rule='printed' gives amounts of any size, so it cannot keep to levels or options"
            )
        if self.problem.action_dtype == "float64" and self.problem.enforce_budget:
            warnings.warn(
                "the caps are very loose, and the paper's agents give a whole cap while the queue "
                "is empty, which can use up the budget; set the caps near what a user could need",
                stacklevel=2,
            )
        self._truth = Truth(env) if truth else None
        if truth:
            self.samples = 0.0

    def decide(self, view: Observation) -> Array:
        features, coefficients, caps = super_user(view, self.problem)
        prices = view.queue / self.theta
        if self._truth:
            slots = Slots(features, coefficients, caps, view.present[:, : caps.shape[1]])
            most = caps.sum(axis=1)
            return share(self._truth.respond(slots, prices, most, view.slots_left), view)
        users = features, self._assumed(coefficients), caps
        return share(self._solve(users, prices, self._printed), view)

    def _assumed(self, coefficients: Array) -> Array:
        """The Z to plan with: the user's own."""
        return coefficients
