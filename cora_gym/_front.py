"""What the single and the vector environment share, on top of their `World`."""

from typing import Any

from cora_gym._checks import Array
from cora_gym._codec import Observation, encode
from cora_gym._render import Renderer
from cora_gym._settings import resolve
from cora_gym._world import World


class Front:
    def __init__(self, lead: tuple[int, ...], keywords: dict[str, Any]) -> None:
        settings = resolve(**keywords)
        self._world = World(settings, lead)
        self.scenario = settings.scenario
        self.problem = self._world.problem
        self.render_mode = settings.render_mode
        self._renderer = Renderer(self.scenario, self.problem) if self.render_mode else None

    @property
    def theta(self) -> Array:
        """The reward's theta for each resource, (K,)."""
        return self.problem.theta

    def decode(self, obs: Array) -> Observation:
        """An observation, or a batch of them, in physical units."""
        return self._world.codec.decode(obs)

    def encode(self, allocation: Any) -> Array:
        """The action that asks for `allocation`, (..., S, K), for the waiting users."""
        return encode(allocation, self._world.caps)

    def _frame(self, trial: int) -> Any:
        if self._renderer is None:
            return None
        draw = self._renderer.text if self.render_mode == "ansi" else self._renderer.picture
        return draw(trial)
