"""The scenario: everything that describes a study."""

import os
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import AfterValidator, Field, PrivateAttr, ValidationError, model_validator

from odkit.astro.constants import BODIES
from odkit.coldstart.table import Coldstart
from odkit.dynamics.forces.own import Force, OwnForce
from odkit.errors import InputError
from odkit.guidance.own import Law, OwnLaw
from odkit.io.atomic import write_text
from odkit.measurement.camera import Camera
from odkit.measurement.crosslink.table import CrosslinkTable
from odkit.measurement.fix import PositionFix
from odkit.measurement.model import MAX_DURATION_S
from odkit.measurement.own import Measurement, OwnMeasurement
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.observing_table import Observing
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.radio.tables import Baseline, Station, Tracking
from odkit.platforms.member import FIRST
from odkit.scenario.body_names import check_body_names
from odkit.scenario.burn_tables import MAX_BURNS, ManeuverTable, check_maneuvers
from odkit.scenario.fault_table import Fault
from odkit.scenario.filter_tables import FilterTable, Recovery
from odkit.scenario.keys import assign
from odkit.scenario.measurement_tables import Measurements
from odkit.scenario.motion_tables import BodyTable, ClockTable, Dynamics, Orbit, TruthTable
from odkit.scenario.orbit_objects import is_orbit_object, read_orbit_object
from odkit.scenario.output_table import Event, OutputTable
from odkit.scenario.requirement_table import Requirement, check_requirements
from odkit.scenario.spacecraft_table import SpacecraftList, check_spacecraft_names
from odkit.scenario.surface_table import Surface, check_surface
from odkit.tables.base import Count, File, Positive, Stamp, Table, Text
from odkit.tables.messages import explain

FORMAT = 1
MAX_PULSARS = 200


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this odkit reads scenario format {FORMAT}; if the file is newer, upgrade odkit")
    return number


class Scenario(Table):
    """A study, as ``load`` reads it. Its attributes are the keys of the scenario reference.

    Assignment is checked at once, and takes astropy quantities. ``replace`` makes a variant.

    >>> import odkit
    >>> from astropy import units
    >>> scenario = odkit.load("geo")
    >>> scenario.duration_s = 2 * units.day
    >>> scenario.duration_s
    172800.0
    """

    format: Annotated[Count, AfterValidator(_known_format)] = Field(description="The version of this format, 1.")
    name: Annotated[Text, Field(max_length=500)] = Field("unnamed", description="A title for results.")
    epoch: Stamp = Field(description='The start, with its scale: `"2024-03-01T00:00:00 UTC"` (or TAI, GPS, TT, TDB).')
    duration_s: Annotated[Positive, Field(le=MAX_DURATION_S)] | None = Field(
        None, description="The length of a simulation. With measurements from files, later ones are left out."
    )
    seed: Annotated[Count, Field(lt=2**63)] = Field(0, description="Seeds a simulation's random numbers.")
    ephemeris: File | None = Field(None, description="A JPL SPK file, in place of DE440.")
    orbit: Orbit | None = Field(None, description="The first orbit. Required, but for a `surface` or a `coldstart`.")
    surface: Surface | None = Field(None, description="In place of `orbit`: a vehicle on the Earth, the Moon or Mars.")
    coldstart: Coldstart | None = Field(None, description="Where to search for a spacecraft that has no prior.")
    clock: ClockTable | None = Field(None, description="The onboard clock. Required with pulsars.")
    dynamics: Dynamics = Field(default_factory=Dynamics, description="The forces.")
    maneuver: list[ManeuverTable] = Field([], max_length=MAX_BURNS, description="Planned and guided burns.")
    own_law: list[OwnLaw] = Field([], max_length=50, description="Guidance laws of your own.")
    pulsar: list[Pulsar] = Field([], max_length=MAX_PULSARS, description="The pulsars.")
    station: list[Station] = Field([], max_length=200, description="Ground stations.")
    baseline: list[Baseline] = Field([], max_length=200, description="Pairs of stations that measure delta-DOR.")
    tracking: Tracking = Field(default_factory=Tracking, description="The stations' passes.")
    camera: list[Camera] = Field([], max_length=50, description="Optical directions to bodies.")
    position_fix: list[PositionFix] = Field([], max_length=50, description="Position fixes.")
    own_measurement: list[OwnMeasurement] = Field([], max_length=200, description="Measurements of your own.")
    detector: Detector = Field(default_factory=Detector, description="The instrument.")
    observing: Observing = Field(default_factory=Observing, description="The observation plan.")
    measurements: Measurements = Field(default_factory=Measurements, description="The source of measurements.")
    filter: FilterTable = Field(default_factory=FilterTable, description="Gating and smoothing.")
    recovery: Recovery = Field(default_factory=Recovery, description="Fault recovery.")
    output: OutputTable | None = Field(None, description="When the orbit is given, and in which frame.")
    event: list[Event] = Field([], max_length=100, description="Events to which the covariance is mapped.")
    requirement: list[Requirement] = Field([], max_length=50, description="Accuracies that must be held.")
    truth: TruthTable = Field(
        default_factory=TruthTable, description="The truth, where it differs from the filter's models."
    )
    fault: list[Fault] = Field([], max_length=1000, description="Injected faults.")
    spacecraft: SpacecraftList = Field([], description="Other spacecraft, in the same filter.")
    crosslink: list[CrosslinkTable] = Field([], max_length=400, description="Links between spacecraft.")

    _source: str = PrivateAttr("scenario")

    @model_validator(mode="after")
    def _has_a_clock_for_its_pulsars(self) -> "Scenario":
        if self.pulsar and self.clock is None:
            raise ValueError("clock: this table is required with pulsars; add it")
        return self

    @model_validator(mode="after")
    def _knows_its_bodies(self) -> "Scenario":
        check_body_names(self, [*BODIES, *(table.name for table in all_body_tables(self) if table.spk)])
        return self

    @model_validator(mode="after")
    def _has_what_it_requires(self) -> "Scenario":
        check_requirements(self.requirement, [table.name for table in self.event], self.clock is not None)
        return self

    @model_validator(mode="after")
    def _can_guide_its_burns(self) -> "Scenario":
        events = [table.name for table in self.event]
        check_maneuvers(self.maneuver, self.duration_s, events, [table.name for table in self.own_law])
        for number, craft in enumerate(self.spacecraft, start=1):
            keys = ["orbit.dispersion"] if craft.orbit.dispersion else []
            for row, table in enumerate(craft.maneuver, start=1):
                keys += [f"maneuver[{row}].{key}" for key in ("aim", "law") if getattr(table, key)]
            if keys:
                cause = "only the first spacecraft is dispersed and guided; make this one the first, or remove the key"
                raise ValueError(f"spacecraft[{number}].{keys[0]}: {cause}")
        return self

    @model_validator(mode="after")
    def _has_only_what_its_surface_allows(self) -> "Scenario":
        check_surface(self)
        return self

    @model_validator(mode="after")
    def _knows_its_spacecraft(self) -> "Scenario":
        check_spacecraft_names(self)
        return self

    @property
    def spacecraft_names(self) -> list[str]:
        """The names of all its spacecraft, starting with ``"first"``."""
        return [FIRST.name, *(table.name for table in self.spacecraft)]

    @property
    def has_event_files(self) -> bool:
        """Whether any of its spacecraft has photons from a file."""
        files = self.measurements, *(table.measurements for table in self.spacecraft)
        return any(own and own.events for own in files)

    def __setattr__(self, key: str, value: Any) -> None:
        if key == "orbit" and is_orbit_object(value):
            epoch, state = read_orbit_object(value)
            kept = {"position_sigma_km", "velocity_sigma_km_s", "sigma_axes", "known"}
            super().__setattr__("orbit", state | (self.orbit.model_dump(include=kept) if self.orbit else {}))
            super().__setattr__("epoch", epoch)
        else:
            super().__setattr__(key, value)

    def replace(self, changes: dict[str, Any]) -> "Scenario":
        """A copy with some keys changed.

        Args:
            changes: the new value of each dotted key, in that key's unit. None removes a key. A row of a list is named
                by its number from 1, by its ``name``, or by ``*`` for all.

        Returns:
            The copy, checked.

        >>> import odkit
        >>> variant = odkit.load("geo").replace({"detector.area_cm2": 500, "pulsar.*.sigma_scale": 2})
        >>> variant.detector.area_cm2
        500.0
        """
        values = self.model_dump(exclude_none=True)
        for key, value in changes.items():
            assign(values, key, value)
        return validate(values, self._source, Path.cwd())

    def add(self, *models: Force | Measurement | Law) -> "Scenario":
        """Add your own forces, measurements and guidance laws, in place.

        Args:
            *models: instances of ``Force``, ``Measurement`` or ``Law``. One replaces any earlier one of its name.

        Returns:
            The scenario itself.

        >>> import odkit
        >>> class Push(odkit.Force):
        ...     def acceleration(self, seconds, position, velocity):
        ...         return 1e-10 * velocity
        >>> odkit.load("geo").add(Push()).dynamics.own_force[0].name
        'push'
        """
        for model in models:
            if not isinstance(model, Force | Measurement | Law):
                hint = f"write {model.__name__}()" if isinstance(model, type) else "derive its class from one of them"
                cause = "takes an instance of odkit.Force, odkit.Measurement or odkit.Law"
                raise InputError(f"{cause}; {hint}", place="Scenario.add")
            if isinstance(model, Force):
                self.dynamics.own_force = _with_row(self.dynamics.own_force, OwnForce.values_of(model))
            elif isinstance(model, Law):
                self.own_law = _with_row(self.own_law, OwnLaw.values_of(model))
            else:
                self.own_measurement = _with_row(self.own_measurement, OwnMeasurement.values_of(model))
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario as TOML.

        Args:
            path: the file to write. The paths of the scenario's own files become relative to it.

        >>> import odkit
        >>> odkit.load("geo").save("mine.toml")
        >>> odkit.load("mine.toml").name
        'Geostationary orbit'
        """
        write_text(Path(path), to_toml(self, Path(path).resolve().parent, defaults=False))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(to_toml(self, Path.cwd(), defaults=False))


def _with_row(rows: list[Any], values: dict[str, Any]) -> list[Any]:
    """Return a list of tables with one more at its end, in place of any of the same name."""
    return [*(row for row in rows if row.name != values["name"]), values]


def validate(values: dict[str, Any], source: str, folder: Path) -> Scenario:
    """Check the values of a scenario that messages call ``source``, and whose paths are relative to ``folder``."""
    try:
        scenario = Scenario.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        raise explain(error, Scenario, source) from None
    scenario._source = source
    return scenario


def all_body_tables(scenario: Scenario) -> list[BodyTable]:
    """Every ``[[dynamics.body]]``. The filter's come last, and so hold over the truth's of the same name."""
    return [*(scenario.truth.dynamics.body or ()), *scenario.dynamics.body]


def source_of(scenario: Scenario) -> str:
    """What messages call a scenario: usually its file."""
    return scenario._source


def refuse(scenario: Scenario, place: str, cause: str) -> InputError:
    """The error to raise for one of a scenario's keys."""
    return InputError(cause, scenario._source, place)


def refuse_batch(scenario: Scenario, job: str) -> None:
    """Raise an error if the scenario asks for a batch fit, which ``job`` cannot follow."""
    if scenario.filter.kind == "batch":
        raise refuse(
            scenario, "filter.kind", f'{job} follows the sequential filter, and not a batch fit; set it to "ekf"'
        )


def to_toml(scenario: Scenario, folder: Path | None = None, defaults: bool = True) -> str:
    """The scenario as text. Paths are absolute unless they can be made relative to ``folder``."""

    def portable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: portable(item) for key, item in value.items()}
        if isinstance(value, list):
            return [portable(item) for item in value]
        if isinstance(value, Path):
            is_reachable = folder is not None and value.drive == folder.drive
            return Path(os.path.relpath(value, folder) if is_reachable else value).as_posix()
        return value

    return tomli_w.dumps(portable(scenario.model_dump(exclude_none=True, exclude_defaults=not defaults)), indent=2)
