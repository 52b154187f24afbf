"""The former place of ``motion.bodies``."""

from odkit.mission.motion.bodies import ephemeris_of, gravity_fields, known_body

__all__ = ["ephemeris_of", "gravity_fields", "known_body"]
