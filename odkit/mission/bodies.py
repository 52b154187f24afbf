"""The bodies that a scenario names, and their gravity fields."""

import math

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris, MinorBody
from odkit.astro.time import Epoch
from odkit.dynamics.gravity import BUILT_IN_DEGREE, GravityField, built_in_field, point_mass
from odkit.errors import did_you_mean, warn
from odkit.scenario.motion_tables import Forces, Gravity
from odkit.scenario.schema import Scenario, refuse
from odkit.tables.base import either

_PRODUCTS = {
    "earth": "EGM2008 or a GRACE field from ICGEM",
    "moon": "GRAIL's GRGM660PRIM or GRGM900C (gggrx_0900c_sha.tab) from NASA's PDS Geosciences Node",
    "mars": "MRO120D (jgmro_120d_sha.tab) from NASA's PDS Geosciences Node",
    "venus": "Magellan's MGNP180U (shgj180u.a01) from NASA's PDS Geosciences Node",
    "mercury": "MESSENGER's jgmess_160a_sha.tab from NASA's PDS Geosciences Node",
}


def ephemeris_of(scenario: Scenario) -> Ephemeris:
    """The planetary ephemeris, with the moons and small bodies that the scenario adds."""
    tables = [*(scenario.truth.dynamics.body or ()), *scenario.dynamics.body]
    minor = {
        table.name: MinorBody(table.name, either(table.naif_id, 0), 1e9 * either(table.gm_km3_s2, 0.0), table.spk)
        for table in tables
        if table.spk
    }
    return Ephemeris(scenario.ephemeris, tuple(minor.values()))


def known_body(scenario: Scenario, name: str, place: str) -> str:
    names = [*BODIES, *(body.name for body in ephemeris_of(scenario).minor)]
    if name not in names:
        fix = did_you_mean(name, names) or "; name a planet, the Moon, the Sun or a [[dynamics.body]]"
        raise refuse(scenario, place, f"unknown body {name!r}{fix}")
    return name


def _field(scenario: Scenario, table: Gravity, body: str, place: str, listed: set[str]) -> GravityField:
    degree = either(table.gravity_degree, min(2, BUILT_IN_DEGREE[body]))
    if either(table.gravity_order, 0) > degree:
        raise refuse(scenario, f"{place}.gravity_order", f"cannot exceed the degree, {degree}")
    field = built_in_field(body)
    if table.gravity_file:
        from odkit.io.gravity.files import read_field

        own, (field, highest) = field, read_field(table.gravity_file, degree, Epoch.parse(scenario.epoch), body)
        if not (math.isclose(field.gm, own.gm, rel_tol=1e-3) and math.isclose(field.radius, own.radius, rel_tol=0.1)):
            cause = f"its GM is {field.gm:.4g} m³/s² and its radius {field.radius / 1e3:.6g} km"
            raise refuse(scenario, f"{place}.gravity_file", f"{cause}, so it is not a field of the {body}")
        if table.gravity_degree is None and highest > degree:
            cause = f"{table.gravity_file.name} has higher terms, but is cut to degree {degree} by default"
            warn(f"{place}.gravity_file: {cause}; set {place}.gravity_degree")
    elif degree > BUILT_IN_DEGREE[body]:
        cause = f"the built-in field of the {body} ends at degree {BUILT_IN_DEGREE[body]}"
        fix = "lower it, or name a gravity_file" + (f", such as {_PRODUCTS[body]}" if body in _PRODUCTS else "")
        raise refuse(scenario, f"{place}.gravity_degree", f"{cause}; {fix}")
    field = field.truncated(degree, either(table.gravity_order, degree))
    # A built-in GM is the whole system's, so it gives up the moons that pull for themselves.
    return field if table.gravity_file else field.with_gm(field.gm - ephemeris_of(scenario).moons_gm(body, listed))


def gravity_fields(scenario: Scenario, forces: Forces, center: str, place: str) -> dict[str, GravityField]:
    """Of the centre, and of each ``[[dynamics.body]]``."""
    listed = {center, *forces.third_bodies, *(table.name for table in forces.body)}
    fields, ephemeris = {center: _field(scenario, forces, center, place, listed)}, ephemeris_of(scenario)
    for number, table in enumerate(forces.body, start=1):
        row, name = f"{place}.body[{number}]", table.name
        if name in fields:
            fix = f"give the centre's field in [{place}] itself" if name == center else "list each body once"
            raise refuse(scenario, f"{row}.name", f"the {name} has a field already; {fix}")
        if not table.spk:
            fields[name] = _field(scenario, table, name, row, listed)
            continue
        if (parent := ephemeris.parent(name)) not in listed:
            raise refuse(scenario, row, f"{name} circles the {parent}, which is not listed; add it to third_bodies")
        if parent != "sun" and ephemeris.gm(parent) < 0.9 * BODIES[parent].gm:
            raise refuse(scenario, f"{row}.gm_km3_s2", f"is too large for a moon of {parent}; give it in km³/s²")
        fields[name] = point_mass(1e9 * either(table.gm_km3_s2, 0.0), 1e3 * either(table.radius_km, 0.0))
    return fields
