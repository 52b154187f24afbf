"""The former place of ``orbit.orbit_source``."""

from odkit.mission.orbit.orbit_source import (
    FileOrbit,
    OrbitFile,
    about_barycenter,
    followed_oem,
    followed_trajectory,
    known_oem,
    oem_states,
    orbit_file,
    origin_of,
    reference_oem,
    true_oem,
    warn_of_unused_file_keys,
)

__all__ = [
    "FileOrbit",
    "OrbitFile",
    "about_barycenter",
    "followed_oem",
    "followed_trajectory",
    "known_oem",
    "oem_states",
    "orbit_file",
    "origin_of",
    "reference_oem",
    "true_oem",
    "warn_of_unused_file_keys",
]
