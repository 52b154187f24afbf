"""The scenario's tables for the pulsars and the detector, which lie beside their models."""

from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.pulsar_table import Pulsar

__all__ = ["Detector", "Pulsar"]
