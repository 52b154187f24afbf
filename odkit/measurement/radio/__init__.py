"""Radio tracking. Read ``light_time``, ``observables`` and ``link`` first: they serve a link to any platform.

``antenna`` and ``ground`` add what is a ground station's own. ``network`` makes the channels of a scenario's stations,
from a TDM's ``records`` or for the ``planner`` of simulated passes.
"""
