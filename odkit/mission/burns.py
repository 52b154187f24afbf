"""The former place of ``motion.burns``."""

from odkit.mission.motion.burns import all_burns, mass_after_burns, placed, warn_of_repeated_burns

__all__ = ["all_burns", "mass_after_burns", "placed", "warn_of_repeated_burns"]
