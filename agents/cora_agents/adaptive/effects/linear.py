"""The effect that an observation states. The others replace these methods."""

from cora_agents.planning.slots import Model, Slots
from cora_gym.core import effect
from cora_gym.core.menu import Menu
from cora_gym.utils.checks import Array


class LinearEffect:
    def searchable(self, slots: Slots) -> Slots:
        """The slots in the form whose points `losses` takes."""
        return slots

    def losses(self, model: Model, points: Array, trials: Array) -> Array:
        """The expected loss at a search's points, given a `model` of the features afterwards."""
        return model(points, trials)

    def moved(self, slots: Slots, allocation: Array, slot: int) -> Slots:
        """Slots in which x + Z caps is where `allocation` is expected to put the users."""
        return Slots(slots.features, slots.coefficients, allocation, slots.present)

    def after(self, menu: Menu, users: Slots, choices: Array, trial: int) -> Array:
        """Where C choices, (n, C, W), are expected to leave each user of slots with one place."""
        features = users.features.repeat(choices.shape[1], axis=1)
        return effect.after(menu, features, users.coefficients, choices)

    def trial_shares(self, slot: int, places: int) -> Array | None:
        """The shares of their caps, (S, K), if this slot's users are to try something at random."""
        return None

    def learn(self, slots: Slots, allocation: Array, after: Array) -> None:
        """From what a slot's users were granted, (N, S, K), and where it led, (N, S, D)."""
