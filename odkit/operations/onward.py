"""The former name of ``open_flight``."""

from odkit.operations.open_flight import OpenFlight

Onward = OpenFlight
