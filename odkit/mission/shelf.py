"""Keeps the parts of one mission's assembly that serve alike missions too, as ``mission/alike.py`` explains."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from odkit.errors import collected, warn

_Part = TypeVar("_Part")
_ROOM = 12  # parts. More would cost memory where every point has its own plan, and fewer time where plans alternate
_SECTION_ROOM = 3  # a timeline, its tables, and the arc of one prior


class Shelf:
    """It may be handed only to scenarios that differ in nothing but noise keys, so a part's key need not name the rest.

    Unlike ``memo.remember`` it cannot tell that a file has changed. ``alike.shelf_for`` says how long one may last.
    """

    def __init__(self, room: int = _ROOM) -> None:
        self._room = room
        self._parts: dict[Hashable, tuple[Any, list[str]]] = {}

    def part(self, key: Hashable, make: Callable[[], _Part]) -> _Part:
        """Give what ``make`` returns, or what it returned for this key before, with the warnings that it gave then."""
        if not self._room:
            return make()
        kept = self._parts.pop(key, None)  # in one step, since another thread may want it too
        if kept:
            made, said = kept
            for text in said:
                warn(text)
        else:
            said_before = len(collected())
            made = make()
            said = collected()[said_before:]
        self._parts[key] = made, said
        if len(self._parts) > self._room:
            oldest, *_ = self._parts
            self._parts.pop(oldest, None)
        return made

    def section(self, key: Hashable) -> "Shelf":
        """Give a shelf of its own to the parts that rest on all that this key names."""
        return self.part(key, lambda: Shelf(_SECTION_ROOM)) if self._room else self


NO_SHELF = Shelf(room=0)
"""For a scenario that shares nothing."""
