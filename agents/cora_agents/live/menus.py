"""What an allocator's users can get: levels above a floor, and options that not all can have."""

import numbers
from typing import Any

import numpy as np

from cora_gym.core.levels import Levels
from cora_gym.core.menu import Menu
from cora_gym.core.options import OptionMenu
from cora_gym.utils.checks import Array, per_resource


def above(menu: Menu, floor: Any, caps: Array) -> Menu:
    """The levels that are left above a floor. A floor between two levels gives the upper one."""
    if not menu.ordered:
        raise ValueError("floor is for amounts, so it cannot be given with options")
    if ((floor := per_resource("floor", floor, len(caps))) > caps).any():
        raise ValueError(f"the floor {floor.tolist()} is above the caps {caps.tolist()}")
    if menu.listed is None:
        return Levels.of([None] * len(floor), floor) if floor.any() else menu
    levels = np.where(menu.continuous, np.maximum(menu.listed, floor), menu.listed)
    kept = (levels >= floor).all(axis=1) & (levels <= caps * (1 + 1e-9)).all(axis=1)
    record = menu.to_record() | {"options": levels[kept]}
    if "available" in record:
        record["available"] = record["available"][:, kept]
    if not record.get("available", np.atleast_2d(kept)).any(axis=1).all():
        raise ValueError(f"some users have no level from the floor {floor.tolist()} to the caps")
    return Levels.from_record(record)


def chosen(menu: OptionMenu, name: str, given: Any, shape: tuple[int, ...]) -> Array:
    """The choices, (*shape, W), for a caller's argument with options' names or numbers."""
    if np.shape(given) != shape:
        wanted = f"{shape[0]} options, one for each user" if shape else "one option"
        raise ValueError(f"{name} has shape {np.shape(given)}, but must be {wanted}")
    for each in dict.fromkeys(np.ravel(given).tolist()):
        text = f"{each:g}" if isinstance(each, numbers.Real) else None
        if text in menu.names and menu.names.index(text) != each:
            raise ValueError(f"{name} has the number {text}, but {text!r} is a name; give text")
    try:
        return np.asarray(menu.listed[menu.number_of(given)])
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


class UnlistedUsers:
    """Users who are not in the table of who can get which option.

    Nothing says what they can get, so they choose among the options that everyone in it can.
    """

    def __init__(self, menu: OptionMenu) -> None:
        assert menu.availability is not None
        self._known, record = menu.availability.users, menu.to_record()
        common = menu.availability.table.all(axis=0, keepdims=True)
        alone = {"users": record["users"][:1], "shares": np.ones(1), "available": common}
        self._menu = OptionMenu.from_record(record | alone) if common.any() else None

    @classmethod
    def of(cls, menu: OptionMenu | None) -> "UnlistedUsers | None":
        """None where it does not matter who a user is."""
        if menu is None or menu.availability is None or menu.availability.table.all():
            return None
        return cls(menu)

    def include(self, features: Array, filled: Array) -> bool:
        """Whether a user, (D,), is one. `filled`, (D,), marks the values that are not their own."""
        nearest = self._known.features[self._known.nearest(features)]
        differs = np.abs(features - nearest) > 1e-6 * np.abs(nearest)
        return bool(((differs | filled) & self._known.columns).any())

    def menu(self, unknown: str) -> Menu:
        """Theirs, if they are served."""
        cause = "this user is not in the table of who can get which option"
        if self._menu is None:
            raise ValueError(f"{cause}, and no option is open to everyone in it")
        if unknown != "serve":
            raise ValueError(f'{cause}; unknown="serve" gives them one that everyone in it can get')
        return self._menu
