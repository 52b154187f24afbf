"""The bodies that a scenario names, and their gravity fields."""

import math

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris, MinorBody
from odkit.astro.time import Epoch
from odkit.dynamics.gravity import BUILT_IN_DEGREE, GravityField, built_in_field, point_mass
from odkit.errors import warn
from odkit.scenario.motion_tables import BodyTable, Forces, GravityTable
from odkit.scenario.schema import Scenario, all_body_tables, refuse
from odkit.tables.base import either

_PRODUCTS = {
    "earth": "EGM2008 or a GRACE field from ICGEM",
    "moon": "GRAIL's GRGM660PRIM or GRGM900C (gggrx_0900c_sha.tab) from NASA's PDS Geosciences Node",
    "mars": "MRO120D (jgmro_120d_sha.tab) from NASA's PDS Geosciences Node",
    "venus": "Magellan's MGNP180U (shgj180u.a01) from NASA's PDS Geosciences Node",
    "mercury": "MESSENGER's jgmess_160a_sha.tab from NASA's PDS Geosciences Node",
}


def _point_mass_of(table: BodyTable) -> GravityField:
    return point_mass(1e9 * either(table.gm_km3_s2, 0.0), 1e3 * either(table.radius_km, 0.0))


def ephemeris_of(scenario: Scenario) -> Ephemeris:
    """The planetary ephemeris, with the moons and small bodies that the scenario adds."""
    minor = {}
    for table in all_body_tables(scenario):
        if table.spk:
            field = _point_mass_of(table)
            minor[table.name] = MinorBody(table.name, either(table.naif_id, 0), field.gm, table.spk, field.radius)
    return Ephemeris(scenario.ephemeris, tuple(minor.values()))


def check_axes(scenario: Scenario, place: str, axes: str, body: str) -> None:
    """Refuse the equator of a body from an SPK file."""
    if axes == "equator" and body not in BODIES:
        raise refuse(scenario, place, f"{body} has no known equator, since it is from an SPK file; choose other axes")


def _field_from_file(scenario: Scenario, table: GravityTable, body: str, place: str, degree: int) -> GravityField:
    """Read a table's gravity file up to a degree, and check that it is of this body."""
    from odkit.io.gravity.files import read_field

    assert table.gravity_file is not None
    field, highest_degree = read_field(table.gravity_file, degree, Epoch.parse(scenario.epoch), body)
    usual = built_in_field(body)
    if not (math.isclose(field.gm, usual.gm, rel_tol=1e-3) and math.isclose(field.radius, usual.radius, rel_tol=0.1)):
        cause = f"its GM is {field.gm:.4g} m³/s² and its radius {field.radius / 1e3:.6g} km"
        raise refuse(scenario, f"{place}.gravity_file", f"{cause}, so it is not a field of the {body}")
    if table.gravity_degree is None and highest_degree > degree:
        cause = f"{table.gravity_file.name} has higher terms, but is cut to degree {degree} by default"
        warn(f"{place}.gravity_file: {cause}; set {place}.gravity_degree")
    return field


def _field(scenario: Scenario, table: GravityTable, body: str, place: str, listed: set[str]) -> GravityField:
    """A body's field, cut to the table's degree and order. ``listed`` are all the bodies that attract."""
    degree = either(table.gravity_degree, min(2, BUILT_IN_DEGREE[body]))
    order = either(table.gravity_order, degree)
    if order > degree:
        raise refuse(scenario, f"{place}.gravity_order", f"cannot exceed the degree, {degree}")
    if table.gravity_file:
        return _field_from_file(scenario, table, body, place, degree).truncated(degree, order)
    if degree > BUILT_IN_DEGREE[body]:
        cause = f"the built-in field of the {body} ends at degree {BUILT_IN_DEGREE[body]}"
        fix = "lower it, or name a gravity_file"
        if body in _PRODUCTS:
            fix += f", such as {_PRODUCTS[body]}"
        raise refuse(scenario, f"{place}.gravity_degree", f"{cause}; {fix}")
    field = built_in_field(body).truncated(degree, order)
    # A built-in GM is the whole system's, so it gives up the moons that pull for themselves.
    return field.with_gm(field.gm - ephemeris_of(scenario).moons_gm(body, listed))


def _center_field(scenario: Scenario, forces: Forces, center: str, place: str, listed: set[str]) -> GravityField:
    """The centre's field. That of a body from an SPK file is the point mass of its table."""
    if center in BODIES:
        return _field(scenario, forces, center, place, listed)
    for key in GravityTable.model_fields:
        if getattr(forces, key):
            raise refuse(scenario, f"{place}.{key}", f"{center} has no known axes, so it is a point mass; remove this")
    for table in forces.body:
        if table.name == center:
            return _point_mass_of(table)
    raise refuse(scenario, f"{place}.body", f"must hold the centre, {center}; add its table")


def gravity_fields(scenario: Scenario, forces: Forces, center: str, place: str) -> dict[str, GravityField]:
    """Build the fields of the centre and of each ``[[dynamics.body]]``."""
    listed = {center, *forces.third_bodies, *(table.name for table in forces.body)}
    fields = {center: _center_field(scenario, forces, center, place, listed)}
    ephemeris = ephemeris_of(scenario)
    names = [table.name for table in forces.body]
    for name in forces.third_bodies:
        if name not in BODIES and name not in names:
            raise refuse(scenario, f"{place}.third_bodies", f"{name} has no table in {place}.body; add it there")
    for number, table in enumerate(forces.body, start=1):
        row = f"{place}.body[{number}]"
        name = table.name
        is_repeated = name in names[: number - 1]
        if is_repeated or (name == center and table.has_gravity_keys and not table.spk):
            fix = "list each body once" if is_repeated else f"give the centre's field in [{place}] itself"
            raise refuse(scenario, f"{row}.name", f"the {name} has a field already; {fix}")
        if not table.spk:
            if name != center:
                fields[name] = _field(scenario, table, name, row, listed)
            continue
        parent = ephemeris.parent(name)
        if parent not in listed:
            raise refuse(scenario, row, f"{name} circles the {parent}, which is not listed; add it to third_bodies")
        if parent != "sun" and ephemeris.gm(parent) < 0.9 * BODIES[parent].gm:
            raise refuse(scenario, f"{row}.gm_km3_s2", f"is too large for a moon of {parent}; give it in km³/s²")
        fields[name] = _point_mass_of(table)
    return fields
