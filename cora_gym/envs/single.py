"""The Gymnasium environment: a batch of one trial."""

from typing import Any

import gymnasium as gym

from cora_gym.envs.base import BaseEnv
from cora_gym.envs.settings import RENDER_MODES
from cora_gym.utils.checks import Array, whole


class CoraEnv(BaseEnv, gym.Env[Array, Any]):
    """Users arrive at an edge server, get resources from a long-term budget, and complain or not.

    A slot has S places for users, a user has D features x, and there are K resources. An
    allocation r moves a user to x + Zr, where they complain with a probability that is unknown.

    ## Action Space
    `Box(-1, 1, (S * K,))`, user by user: -1 is nothing and +1 is that user's cap. Values out of
    range are clipped, and the slot's sum is cut to the slot cap and the budget left. Where a
    resource has levels, an amount is rounded down to one.
    `encode(allocation)` makes an action from physical units. With `discrete=n`, each entry is
    one of n equal steps from nothing to the cap.

    With C options it is `Discrete(C)`, or `MultiDiscrete` for several places. A user who cannot
    get the option, or for whom it does not fit, gets their cheapest.

    ## Observation Space
    A flat, scaled float32 `Box`. `decode(obs)` gives `features`, `coefficients`, `caps`,
    `present`, `queue`, `budget_left` and `slots_left` in physical units.

    ## Rewards
    `-complaints - (V(t + 1) - V(t)) / theta`, where V = |Q|² / 2 and Q is the virtual queue.

    ## Starting State
    Empty queues, and horizon x budget to spend. The info holds the history of earlier users.

    ## Episode End
    `terminated` at the horizon. It is never truncated.

    ## Arguments
    - `scenario`: a `Scenario` or the path of a scenario file, in place of the id's own.
    - `budget`, `horizon`, `history`, `feedback_delay`, `feedback_rate`: replace the scenario's.
    - `ground_truth`: `"posterior"` or `"quadrant"`, for the Gaussian users.
    - `enforce_budget`: False lets an agent spend more than that, and leaves only the queue.
    - `reward`: `"drift_plus_penalty"`, or `"complaint"` to drop the second term.
    - `objective`: `"complaint"`; or `"rating"` or `"outcome"` for the best mean of these. Each
      answer's loss then takes the place of the complaint.
    - `theta`: a number, or one for each resource. Default: 25 x (mean cap)².
    - `discrete`: the number of choices for each entry of a discrete action.
    - `fixed_info`: True gives `reset` the info keys of `step`, and moves the history to
      `history_info`.
    - `render_mode`: `"rgb_array"` or `"ansi"`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(self, **keywords: Any) -> None:
        super().__init__((), keywords)
        self.observation_space, self.action_space = self._spaces()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._check_options(options)
        seed = None if seed is None else whole("seed", seed)
        super().reset(seed=seed)
        if seed is None and not self._world.arrivals.seeded:
            seed = int(self.np_random.integers(2**63))
        return self._begin(None if seed is None else [seed])

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        obs, rewards, info = self._world.step(action)
        if self._renderer:
            self._renderer.record(info)
        return obs, rewards.item(0), self._world.slots_left == 0, False, info

    def render(self) -> Any:
        return self._frame(0)
