"""The events of a flight, as a dataset gives them."""

from odkit.results.orbit_figures import Variables
from odkit.results.trajectory import Track


def variables(track: Track) -> Variables:
    """The events of a track's orbit. ``events_complete`` is false if its samples show none but the burns."""
    seconds, kind, body, distance = track.sampled.events
    columns = {
        "seconds": seconds,
        "time": track.mission.frame.reading.isos(seconds),
        "kind": kind,
        "body": body,
        "distance_km": distance / 1e3,
    }
    found: Variables = {f"event_{name}": ("event", values) for name, values in columns.items()}
    return found | {"events_complete": ((), track.mission.samples.interpolates)}
