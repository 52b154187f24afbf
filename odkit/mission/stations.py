"""Names that have moved."""

from odkit.measurement.model import MeasurementModel
from odkit.measurement.radio.records import Records as Records
from odkit.mission.inputs import channels_of
from odkit.platforms.platform import Frame
from odkit.scenario.schema import Scenario


def ground_channels(scenario: Scenario, frame: Frame) -> list[MeasurementModel]:
    return channels_of(scenario.replace({"pulsar": []}), frame, [])
