"""What a unit of each resource costs during training, in units of the objective's loss."""

import numpy as np

from cora_agents.trained.heads import head_of
from cora_gym import Problem
from cora_gym.utils.checks import Array
from cora_train.rl.recipe import Recipe

_SMOOTHING = 0.1
_FIRST_PRICE, _LOWEST_PRICE = 0.1, 1e-4  # Of the head's unit.
_PACING_SLOTS = 70  # A trained policy doubles its price once it has overspent so many budgets.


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

    def theta(self) -> Array:
        """The overspending that raises a price by 1 when the trained policy acts."""
        return self.problem.theta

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
        error, rise = self._observe(spend)
        self._integral = np.clip(self._integral + integral * error, 0, self._ceiling)
        output = proportional * self._error + self._integral + derivative * rise
        self.values[:] = np.maximum(output, 0)

    def _observe(self, spend: Array) -> tuple[Array, Array]:
        """The error, and how much its smoothed value has risen. A fall is not to be resisted."""
        error = np.minimum((spend.mean(axis=0) - self.problem.budget) / self._unit, 1)
        change = _SMOOTHING * (error - self._error)
        self._error += change
        return error, np.maximum(change, 0)


class LogPrices(PIDPrices):
    """The same control, of the price's logarithm.

    Where users stay, a unit can be worth many losses or a small part of one. Steps that are shares
    of the price reach either soon.
    """

    def __init__(self, problem: Problem, trials: int, gains: list[float]) -> None:
        super().__init__(problem, trials, gains)
        self._first = _FIRST_PRICE / self._amount
        self.start_at(self._first)

    def start_at(self, prices: Array) -> None:
        super().start_at(np.maximum(prices, self._first))

    def theta(self) -> Array:
        # A resource that was all but free must still be rationed at a smaller budget.
        return np.asarray(_PACING_SLOTS * self._unit / np.maximum(self.values[0], self._first))

    def update(self, spend: Array) -> None:
        proportional, integral, derivative = self._gains
        error, rise = self._observe(spend)
        moved = self._integral * np.exp(integral * error)
        self._integral = moved.clip(_LOWEST_PRICE / self._amount, self._ceiling)
        self.values[:] = self._integral * np.exp(proportional * self._error + derivative * rise)


def prices_for(problem: Problem, trials: int, recipe: Recipe) -> QueuePrices:
    if "pid" not in recipe:
        return QueuePrices(problem, trials)
    return (LogPrices if problem.users_stay else PIDPrices)(problem, trials, recipe["pid"])
