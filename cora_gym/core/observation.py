"""What an agent sees of a slot."""

from dataclasses import dataclass

from cora_gym.utils.checks import Array


@dataclass(slots=True)
class Observation:
    """An observation in physical units, from `env.unwrapped.decode(obs)`.

    A slot has S places for users, a user has D features, and there are K resources. A vector
    environment adds a leading axis of trials. A field can also be read as `observation["caps"]`.

    Attributes:
        features: (S, D), the waiting users' x.
        coefficients: (S, D, K), their Z: what a unit of each resource adds to each feature.
        caps: (S, K), the most that each can get.
        present: (S,), whether a place holds a user. An empty one holds zeros.
        queue: (K,), the virtual queue Q.
        budget_left: (K,), what is left of horizon x budget.
        slots_left: the slots that are left, this one included.
        new: (S,), whether a user is in their first slot. Unless users stay, it is `present`.

    Examples:
        >>> env = gym.make("CORA-Edge-v0")
        >>> observation = env.unwrapped.decode(env.reset(seed=0)[0])
        >>> observation.caps.shape, int(observation.slots_left)
        ((4, 3), 2000)
    """

    features: Array
    coefficients: Array
    caps: Array
    present: Array
    queue: Array
    budget_left: Array
    slots_left: Array
    new: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.new is None:
            self.new = self.present

    def __getitem__(self, name: str) -> Array:
        if name not in self.__slots__:
            raise KeyError(name)
        return getattr(self, name)  # type: ignore[no-any-return]

    def trial(self, index: int) -> "Observation":
        """One trial of a batch."""
        return Observation(*(self[name][index] for name in self.__slots__))
