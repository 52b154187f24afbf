"""Reads files for measurement models, which lie below the readers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from odkit.io.ccsds.tdm_names import participant_name
from odkit.measurement.pulsar.extent import OPEN_ENDED, Extent
from odkit.measurement.pulsar.phase_errors import PhaseError
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.pulsar.source import Source
from odkit.measurement.radio.records import Records, TdmRow
from odkit.mission.orbit.orbit_source import OrbitFile, oem_states
from odkit.mission.sources import phase_errors
from odkit.platforms.platform import Frame, Platform
from odkit.platforms.tabulated import Tabulated
from odkit.scenario.schema import Scenario

Continuation = Callable[[Records], Records]
"""Joins the records of a TDM to those of an earlier run."""


@dataclass(frozen=True)
class ScenarioLoader:
    """The ``Loader`` of ``measurement/setting.py``, which says what each method gives."""

    scenario: Scenario
    frame: Frame
    sources: Sequence[Source]  # one for each of the scenario's pulsars, which are read together
    continued: Continuation | None = None
    extent: Extent = OPEN_ENDED

    def orbit(self, path: Path) -> Platform:
        file = OrbitFile(path, wanted=None, kernels=())
        return Tabulated(oem_states(file, self.frame.center, self.frame.epoch, self.frame.ephemeris))

    def pulsar(self, table: Pulsar) -> tuple[Source, Sequence[PhaseError]]:
        place = next(place for place, other in enumerate(self.scenario.pulsar) if other is table)
        source = self.sources[place]
        return source, phase_errors(self.scenario, place + 1, source, self.extent)

    def tdm(self, path: Path, stations: Sequence[str], round_trip: bool) -> list[TdmRow]:
        from odkit.io.ccsds.tdm_rows import read_tdm  # which most jobs need not wait for

        return read_tdm(path, stations, round_trip)

    def tdm_name(self, name: str) -> str:
        return participant_name(name)

    def with_earlier(self, records: Records) -> Records:
        return self.continued(records) if self.continued else records
