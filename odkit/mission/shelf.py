"""Keeps the parts of one mission's assembly that serve alike missions too, as ``mission/alike.py`` explains."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from odkit.errors import collected, warn

_Part = TypeVar("_Part")
_ROOM = 8  # parts. More would cost memory where every point has its own plan, and fewer time where plans alternate


class Shelf:
    """It may be handed only to scenarios that differ in nothing but noise keys, so a part's key need not name the rest.

    Unlike ``memo.remember`` it cannot tell that a file has changed, and so lasts no longer than one job.
    """

    def __init__(self, room: int = _ROOM) -> None:
        self._room = room
        self._parts: dict[Hashable, tuple[Any, list[str]]] = {}

    def part(self, key: Hashable, make: Callable[[], _Part]) -> _Part:
        """Give what ``make`` returns, or what it returned for this key before, with the warnings that it gave then."""
        if not self._room:
            return make()
        if key in self._parts:
            made, said = self._parts.pop(key)
            for text in said:
                warn(text)
        else:
            said_before = len(collected())
            made = make()
            said = collected()[said_before:]
        self._parts[key] = made, said
        if len(self._parts) > self._room:
            del self._parts[next(iter(self._parts))]
        return made

    def section(self, key: Hashable) -> "Shelf":
        """Give a shelf of its own to the parts that rest on all that this key names."""
        return self.part(key, Shelf) if self._room else self


NO_SHELF = Shelf(room=0)
"""For a scenario that shares nothing."""
