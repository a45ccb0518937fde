"""An option writes its own features into the user's, which a search does by itself."""

import numpy as np

from cora_agents.adaptive.effects.linear import LinearEffect
from cora_agents.planning.slots import Slots
from cora_gym.core.menu import Menu
from cora_gym.utils.checks import Array


class OptionEffect(LinearEffect):
    def __init__(self, menu: Menu) -> None:
        self._menu = menu

    def moved(self, slots: Slots, allocation: Array, slot: int) -> Slots:
        """No option is the most, so those within `allocation` take turns, by a Weyl sequence."""
        draws = np.full_like(allocation, slot * 2**0.5 % 1)
        choices = self._menu.random(slots.features, allocation, draws)
        moves = self._menu.place(slots.features, choices) - slots.features
        return slots._replace(coefficients=moves[..., None], caps=np.ones_like(moves[..., :1]))
