"""Goes once its callers import from ``mission.sources``."""

from odkit.mission.sources import phase_errors

__all__ = ["phase_errors"]
