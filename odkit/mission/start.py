"""The former place of ``orbit.start``."""

from odkit.mission.orbit.start import Start, resolve_start

__all__ = ["Start", "resolve_start"]
