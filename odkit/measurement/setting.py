"""What a table is handed when it makes its measurement models."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from odkit.errors import InputError
from odkit.platforms.platform import Frame, Platform

if TYPE_CHECKING:
    from odkit.measurement.pulsar.phase_errors import PhaseError
    from odkit.measurement.pulsar.source import Source
    from odkit.measurement.radio.records import Records, TdmRow


class Loader(Protocol):
    """Reads files for models, which cannot import the readers. ``mission/loader.py`` has the one that odkit uses.

    A model is sent to workers, so it keeps what it is given and never the loader.
    """

    def orbit(self, path: Path) -> Platform:
        """A platform that follows an orbit file."""

    def pulsar(self, table: Any) -> "tuple[Source, Sequence[PhaseError]]":
        """The pulsar of one of the scenario's tables, as the detector sees it, and the errors of its phase."""

    def tdm(self, path: Path, stations: Sequence[str], round_trip: bool) -> "list[TdmRow]":
        """The measurements in a TDM that can be modelled. Its stations are numbered as in ``stations``."""

    def tdm_name(self, name: str) -> str:
        """A participant's name as a TDM would write it."""

    def with_earlier(self, records: "Records") -> "Records":
        """A TDM's records, joined to those of any run that is being resumed."""


class Setting(NamedTuple):
    """The flight's frame, a loader of files, and the scenario, for a table that depends on others."""

    frame: Frame
    load: Loader
    scenario: Any
    scenario_name: str  # in messages

    def refuse(self, place: str, cause: str) -> InputError:
        return InputError(cause, self.scenario_name, place)
