"""What a unit of each resource costs during training, in units of the objective's loss."""

import numpy as np

from cora_agents.trained.heads import head_of
from cora_gym import Problem
from cora_gym.utils.checks import Array

_SMOOTHING = 0.1


class QueuePrices:
    """The paper's price, queue / theta, with a queue (Eq. 7) for each trial.

    The queues run on from one episode to the next, so they stay where they have settled.
    """

    def __init__(self, problem: Problem, trials: int) -> None:
        self.problem = problem
        self.values = np.zeros((trials, len(problem.budget)))
        self._amount = head_of(problem).unit
        # Above this price, a hundredth of that amount would cost more than a complaint.
        self._ceiling = 100 / self._amount

    def start_at(self, prices: Array) -> None:
        self.values[:] = prices

    def state(self) -> dict[str, Array]:
        """Its own arrays, under the names that a checkpoint stores."""
        return {"prices": self.values}

    def restore(self, state: dict[str, Array]) -> None:
        for name, own in self.state().items():
            own[:] = state[name]

    def update(self, spend: Array) -> None:
        """Take what each trial has spent in a slot, (N, K)."""
        self.values += (spend - self.problem.budget) / self.problem.theta
        self.values.clip(0, self._ceiling, out=self.values)


class PIDPrices(QueuePrices):
    """One price for all trials, by PID control of their mean spend.

    This is the multiplier of Stooke, Achiam and Abbeel (2020). The error is the overspending as a
    share of the budget, and the output is the price of the head's unit, so gains have no units.
    """

    def __init__(self, problem: Problem, trials: int, gains: list[float]) -> None:
        super().__init__(problem, trials)
        self._gains = gains
        self._unit = np.maximum(problem.budget, problem.slot_scale / 100)
        self._error, self._integral = np.zeros((2, len(problem.budget)))

    def start_at(self, prices: Array) -> None:
        self.values[:] = self._integral[:] = prices

    def state(self) -> dict[str, Array]:
        return super().state() | {"error": self._error, "integral": self._integral}

    def update(self, spend: Array) -> None:
        proportional, integral, derivative = np.outer(self._gains, 1 / self._amount)
        error = np.minimum((spend.mean(axis=0) - self.problem.budget) / self._unit, 1)
        change = _SMOOTHING * (error - self._error)
        self._error += change
        self._integral = np.clip(self._integral + integral * error, 0, self._ceiling)
        # The derivative resists a rise in spending, and does not hinder a fall.
        output = proportional * self._error + self._integral + derivative * np.maximum(change, 0)
        self.values[:] = np.maximum(output, 0)
