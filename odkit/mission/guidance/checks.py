"""Refuses guidance and dispersions in flights that cannot have them."""

from odkit.scenario.guided import guided_maneuvers
from odkit.scenario.schema import Scenario, refuse


def _guided_key(scenario: Scenario) -> str:
    """Name the first ``aim`` or ``law``, if there is any."""
    keys = (f"{place}.{'aim' if table.aim else 'law'}" for place, table in guided_maneuvers(scenario).items())
    return next(keys, "")


def _refuse_guidance(scenario: Scenario, cause: str) -> None:
    """Raise an error that names the scenario's first guided burn, if it has one."""
    key = _guided_key(scenario)
    if key:
        raise refuse(scenario, key, cause)


def refuse_guidance_of_real_data(scenario: Scenario) -> None:
    _refuse_guidance(
        scenario,
        "a run on real measurements must know what was flown, and cannot aim a burn; give the flown delta_v_m_s in"
        " place of this key, or have a Navigator work the burn out",
    )


def check_nominal_flight(scenario: Scenario) -> None:
    """Refuse a flight that has no nominal orbit to be dispersed from, or a truth that cannot leave its file."""
    orbit = scenario.orbit
    if orbit is None:
        _refuse_guidance(scenario, "a guided burn needs a nominal flight; add an [orbit], or remove this key")
        return
    key = _guided_key(scenario) or ("orbit.dispersion" if orbit.dispersion else "")
    if key and orbit.known:
        raise refuse(scenario, key, "a known orbit is never off its nominal flight; remove this key, or orbit.known")
    if _guided_key(scenario) and scenario.truth.oem:
        cause = "a truth that follows truth.oem cannot answer a burn; name that file as orbit.reference"
        raise refuse(scenario, key, f"{cause}, or give the flown delta_v_m_s in place of this key")


def check_simulation(scenario: Scenario) -> None:
    """Refuse to disperse a truth that follows a file."""
    if scenario.truth.oem and scenario.orbit and scenario.orbit.dispersion:
        cause = "a truth that follows truth.oem cannot start elsewhere; name that file as orbit.reference"
        raise refuse(scenario, "orbit.dispersion", f"{cause}, or remove this key")
