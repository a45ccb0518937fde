"""The agent as an allocator uses it: one user at a time, under a budget that may change."""

import time
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cora_agents.live.account import Account
from cora_agents.live.agents import AGENTS, Live
from cora_agents.live.settings import SLOTS_AHEAD, Setup
from cora_agents.live.site import User
from cora_gym import Observation
from cora_gym.core import effect
from cora_gym.core.answers import Answers
from cora_gym.core.outcome import YES_NO
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import stop_deferring

Answer = tuple[bytes, Any, float | None]  # Where the user ended up, the complaint, and its value.
_WARM_UP_USERS = 12
_PRESENT = np.ones((1, 1), bool)
# With so few slots left, `adaptive` spends exactly its share of the budget that it is shown.
_SLOTS_UNDER_A_QUOTA = 2000
_SLOTS_LEFT = {slots: np.array([slots]) for slots in (SLOTS_AHEAD, _SLOTS_UNDER_A_QUOTA)}


class Proposal(NamedTuple):
    user: User
    view: Observation
    choice: Array  # (W,), before any limit but the user's caps


class Model:
    def __init__(
        self, setup: Setup, history: dict[str, Any] | None = None, *, defers_refits: bool = False
    ) -> None:
        stop_deferring()
        self.setup = setup
        self.refitted: float | None = None  # The time at which deciding last made a refit.
        self.agent = self._new_agent(setup.problem.budget, history)
        self.agent.defers_refits = defers_refits

    def propose(self, user: User, account: Account, shadow: bool = False) -> Proposal:
        meter = None if shadow else account.meter
        slots = _SLOTS_UNDER_A_QUOTA if meter else SLOTS_AHEAD
        left = np.maximum(account.budget * slots + account.credit(shadow), 0)
        if meter:
            left = np.minimum(left, meter.pace * slots)
        self._scale_to(account)
        view = Observation(
            user.features[None],
            user.coefficients[None],
            user.caps[None],
            present=_PRESENT,
            queue=(account.shadow_queue if shadow else account.queue)[None],
            budget_left=left[None],
            slots_left=_SLOTS_LEFT[slots],
        )
        if not self.agent.defers_refits and self.agent.refit_due():
            self.refitted = time.time()
        return Proposal(user, view, self.agent.decide(view)[0, 0])

    def learn(self, answers: Sequence[Answer]) -> None:
        if not answers:
            return
        points, complaints, values = zip(*answers, strict=True)
        features = np.frombuffer(bytearray().join(points)).reshape(1, len(points), -1)
        valued = None if self.setup.problem.outcome == YES_NO else np.array([values], float)
        self.agent.learn(Answers.of_all(features, np.array([complaints], float), valued))

    def warm_up(self, account: Account) -> None:
        """Do a refit that is due, and load the kernels, so that no call has to."""
        twin = Model(self.setup)
        twin.agent = deepcopy(self.agent)
        twin.agent.defers_refits = False
        problem = self.setup.problem
        user = self.setup.site.arriving(problem.menu, problem.feature_center[None])
        twin.propose(user, account)
        self.agent.restore(self.agent.decided() | twin.agent.learned())
        twin.agent.defers_refits = True
        twin.agent.load_kernels()
        for _ in range(_WARM_UP_USERS):
            _, view, choice = twin.propose(user, account)
        after = effect.after(problem.menu, user.features, user.coefficients, choice[None])[0]
        point = twin.agent.point(view, choice, after)
        twin.learn([(point.tobytes(), False, problem.outcome.best)])

    def _scale_to(self, account: Account) -> None:
        """An agent's steps follow from its budget. A quota's pace moves, so near it will do."""
        budget, present = account.budget, self.agent.problem.budget
        if account.meter:
            budget = np.minimum(budget, account.meter.usual_pace)
            if ((budget <= 2 * present) & (present <= 2 * budget)).all():
                return
        if budget.tobytes() != present.tobytes():
            agent = self._new_agent(budget.copy())
            agent.restore(self.agent.state())
            agent.defers_refits, self.agent = self.agent.defers_refits, agent

    def _new_agent(self, budget: Array, history: dict[str, Any] | None = None) -> Live:
        setup = self.setup
        agent = AGENTS[setup.agent](replace(setup.problem, budget=budget), setup.seed)
        nobody = {measure.history_key: np.empty(0) for measure in setup.problem.outcome.measures}
        agent.reset(history or nobody | {"history_features": np.empty((0, setup.problem.shape[1]))})
        return agent
