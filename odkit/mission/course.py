"""The former names of ``flight_setup``."""

from odkit.mission.flight_setup import FlightSetup, set_up_flight, timeline_of

__all__ = ["Course", "chart", "timeline_of"]
Course = FlightSetup
chart = set_up_flight
