"""A member of a formation: which spacecraft it is, and what its own states are called among those of all."""

from collections.abc import Mapping
from typing import NamedTuple

from odkit.states.layout import Layout


class _AliasedLayout(Layout):
    """A layout in which rows are found by other names. A name that has no alias has no row."""

    def __init__(self, layout: Layout, aliases: Mapping[str, str]) -> None:
        vars(self).update(vars(layout))
        self._rows = {own: layout.row(joint) for own, joint in aliases.items()}


class Member(NamedTuple):
    """One spacecraft. Its models and forces name their states as if it flew alone, and ``aliases`` translate.

    The first needs none. Another's ``clock_bias`` is ``deputy_clock_bias``, and a common state keeps its name.
    """

    number: int
    name: str
    aliases: Mapping[str, str]

    def named(self, name: str) -> str:
        """The name in results of one of its own states or channels."""
        return f"{self.name}_{name}" if self.number else name

    def source(self, source: str) -> str:
        """The line in the error budget of one of its own sources of error."""
        return f"{self.name} {source}" if self.number else source

    def alias(self, state: str) -> str:
        """The name that one of the states which it reads has in the whole layout."""
        return self.aliases.get(state, state)

    def view(self, layout: Layout) -> Layout:
        """The whole layout, as its models and forces see it."""
        return _AliasedLayout(layout, self.aliases) if self.number else layout


FIRST = Member(0, "first", {})
