"""Radio tracking. Read ``light_time``, ``observables`` and ``link`` first: they serve a link to any platform.

``antenna`` and ``ground`` add what is a ground station's own. ``network`` makes the channels of a scenario's stations,
from a TDM's ``records`` or for the ``planner`` of simulated passes.

Beside tides, the ionosphere and solar plasma, these small effects are left out:

- diurnal aberration, which is 0.3″;
- a station's own 2 µs of TDB − TT in a time tag, which is 2 cm at 10 km/s;
- the source's nearness in refraction, so that a low orbit's elevation is bent about 0.003° too much at 10°.
"""
