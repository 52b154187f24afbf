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
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects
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

    format: Annotated[Count, AfterValidator(_known_format)] = Field(
        description="The version of the scenario format, which is 1.", json_schema_extra=NO_SIDE_EFFECTS
    )
    name: Annotated[Text, Field(max_length=500)] = Field(
        "unnamed", description="A title for results and reports.", json_schema_extra=NO_SIDE_EFFECTS
    )
    epoch: Stamp = Field(
        description='When the flight starts, with its time scale, as in `"2024-03-01T00:00:00 UTC"`. The scale is UTC,'
        " TAI, GPS, TT or TDB. Every other instant in the file is given in seconds from this one.",
        json_schema_extra=side_effects(
            "It sets where the Sun, the Moon and the planets are, and so which pulsars are in view. Nothing aims the"
            " flight anew, so an interplanetary flight misses its target if only this key is changed. The published"
            " error of a pulsar's position, and the age of a par file, both grow with the date. A date outside the"
            " planetary ephemeris is refused, as is a row of a TOA file or a TDM from before the epoch."
        ),
    )
    duration_s: Annotated[Positive, Field(le=MAX_DURATION_S)] | None = Field(
        None,
        description="The length of the flight, which may be up to 50 years. It is required unless the measurements"
        " come from files. With files, any measurement after this time is left out.",
        json_schema_extra=side_effects(
            "It moves the second half of the flight, which is where the late figures are taken, and where by default"
            ' the optimal schedule is judged and a requirement holds. With `pulsar.errors = "published"` it decides'
            " which small errors get states. A flight is sized for 10 days, 1,000 days or 50 years, whichever first"
            " holds it, and other states mean other random draws. So a seed repeats a shortened flight only within one"
            " of those spans, or if `pulsar.carry` lists the states. Burns and faults after the end draw a warning,"
            " and a timetable row that ends after it is refused."
        ),
    )
    seed: Annotated[Count, Field(lt=2**63)] = Field(
        0,
        description="The seed of a simulation's random numbers. A trial depends on the seed and its own index alone.",
        json_schema_extra=side_effects(
            "The draws are used in order, so a key that adds a state, a burn or a measurement changes a trial even"
            " under the same seed. The seed has no effect on `lincov` or on a run on real data."
        ),
    )
    ephemeris: File | None = Field(
        None,
        description="A JPL SPK file of the planets, in place of the built-in DE440.",
        json_schema_extra=side_effects(
            "It places the bodies for the forces, and the solar system's barycentre for the timing of pulses. A par"
            " file that was fitted with another ephemeris draws a warning."
        ),
    )
    orbit: Orbit | None = Field(
        None,
        description="The orbit at the epoch, and how well the filter knows it. This table is required unless there is"
        " a `[surface]` or a `[coldstart]`.",
        json_schema_extra=side_effects(
            "A simulation plans its observations along the nominal flight, which is this orbit flown with no errors."
            " So any change of the orbit also changes which pulsars and stations are in view, and when. A simulation"
            " whose nominal flight hits the central body is refused."
        ),
    )
    surface: Surface | None = Field(
        None,
        description="A lander, a rover or a telescope on the Earth, the Moon or Mars. This table takes the place of"
        " `[orbit]`.",
        json_schema_extra=side_effects(
            "It is refused together with `[orbit]`, `[coldstart]`, `[[maneuver]]`, `[[event]]`, a burn fault, a"
            " requirement on velocity, a camera that looks at the vehicle's own body, and a field of regard about the"
            " velocity or the orbit's normal. On the Earth, `[[station]]` is refused too. The forces of `[dynamics]`,"
            " `filter.update` and the South Atlantic Anomaly have no effect, unless an orbiter in `[[spacecraft]]`"
            " copies them. Recovery looks for no burn. Results gain latitude, longitude and local errors, and have no"
            " orbital elements."
        ),
    )
    coldstart: Coldstart | None = Field(
        None,
        description="Where to search for a spacecraft that has no first orbit. Give this table in place of `[orbit]`."
        " `coldstart` then makes the search, `run` hands the fix to the filter, and `montecarlo` counts right and"
        " wrong fixes. See [cold start](explanations/cold-start.md).",
        json_schema_extra=side_effects(
            "Simulated TOAs become instants, and faint exposures are not used, so a pulsar that the filter could use"
            " may be too faint here. A search refuses photons, any sensor but pulsars, the optimal schedule, other"
            " spacecraft, uncertain bodies, `orbit.reference` and a `clock.bias_sigma_s` over 1,000 s. `lincov` cannot"
            " start from this table. The first planned burn after the first TOA ends the search. If there is an"
            " `[orbit]` too, a flight starts from that and ignores this table, and a search ignores `[orbit]`."
        ),
    )
    clock: ClockTable | None = Field(
        None,
        description="The onboard clock. This table is required with pulsars, and with one-way tracking.",
        json_schema_extra=side_effects(
            'It adds the states `clock_bias`, `clock_rate` and `clock_jitter`, and the budget lines "clock prior" and'
            ' "clock noise". An error of the clock shifts every TOA alike, so the filter needs pulsars in several'
            " directions, or a turning orbit, to tell it from position. The clock also stamps the pictures of a camera"
            " and the signals of a crosslink."
        ),
    )
    dynamics: Dynamics = Field(
        default_factory=Dynamics,
        description="The forces that the filter models. See [dynamics](explanations/dynamics.md).",
        json_schema_extra=side_effects(
            "A simulated truth has exactly these forces and this process noise, unless `[truth.dynamics]` says"
            " otherwise. So a force that you leave out is missing from the truth too, and costs no accuracy. A change"
            " of the forces also moves the nominal flight, and with it the plan of observations and any arrival."
        ),
    )
    maneuver: list[ManeuverTable] = Field(
        [],
        max_length=MAX_BURNS,
        description="A planned or guided burn. See [guidance](explanations/guidance.md).",
        json_schema_extra=side_effects(
            "The truth and the filter both fly it, so it moves the nominal flight and the plan of observations. An"
            " exposure pauses for a second at an impulse, and at each end of a finite burn. Execution errors appear in"
            ' the budget as "manoeuvres". With `pulsar.errors = "published"`, a flight that has a burn is taken as'
            " able to leave its planet, so it may carry more states than a coasting one and draw other random numbers."
        ),
    )
    own_law: list[OwnLaw] = Field(
        [],
        max_length=50,
        description="A guidance law of your own.",
        json_schema_extra=side_effects("It has no effect until a `maneuver.law` names it."),
    )
    pulsar: list[Pulsar] = Field(
        [],
        max_length=MAX_PULSARS,
        description="A pulsar to navigate by. See [pulses](explanations/pulses.md).",
        json_schema_extra=side_effects(
            'Each pulsar adds a channel and the budget line "NAME noise". The pulsars share the detector\'s time, and'
            " round robin takes them in the order of these tables. So a further pulsar takes exposures from the"
            " others, and a poor one can make the result worse. Pulsars require a `[clock]`. A pulsar is a perfect"
            " clock until you give it `errors`, or one of the tables of errors below."
        ),
    )
    station: list[Station] = Field(
        [],
        max_length=200,
        description="A ground station. See [tracking](explanations/tracking.md).",
        json_schema_extra=side_effects(
            "A station measures nothing until `tracking.passes_per_week`, `tracking.timetable`, `baseline.per_week` or"
            " `measurements.tdm` gives it data. Each kind of measurement is a channel, named like `Madrid_range`, with"
            " its own line in the budget. The station's place and the Earth's orientation are taken as exact, which"
            " flatters precise tracking. A cold start refuses stations."
        ),
    )
    baseline: list[Baseline] = Field(
        [],
        max_length=200,
        description="A pair of stations that measure delta-DOR.",
        json_schema_extra=side_effects(
            "It adds a channel and its line in the budget. No delay of the troposphere or error of the quasar is"
            " modelled, so use `bias` for what the calibration leaves."
        ),
    )
    tracking: Tracking = Field(
        default_factory=Tracking,
        description="How the stations' simulated passes are planned, and the settings that all radio links share.",
        json_schema_extra=side_effects(
            "Crosslinks follow `shapiro`, `range_rate`, `pass_gap_s` and `round_trip` too. With `measurements.tdm`,"
            " the keys that plan passes have no effect."
        ),
    )
    camera: list[Camera] = Field(
        [],
        max_length=50,
        description="A camera that takes pictures of one body against the stars.",
        json_schema_extra=side_effects(
            "Each angle is a channel, with its own line in the budget. Pictures see the error of the body's position"
            " if its `[[dynamics.body]]` has one, and the error of the clock. The filter gives a picture less weight"
            " while the position error is large beside the distance to the body. A cold start refuses cameras."
        ),
    )
    position_fix: list[PositionFix] = Field(
        [],
        max_length=50,
        description="Direct measurements of position, as from a GNSS receiver.",
        json_schema_extra=side_effects(
            "Each coordinate is a channel, with its own line in the budget. Fixes are stamped in true time, so they"
            " tell the filter nothing directly about the clock. A cold start refuses them."
        ),
    )
    own_measurement: list[OwnMeasurement] = Field(
        [],
        max_length=200,
        description="A measurement of your own.",
        json_schema_extra=side_effects(
            "It adds a channel and its line in the budget. A cold start and `to_filterpy` refuse it, and a run cannot"
            " simulate it beside real data."
        ),
    )
    detector: Detector = Field(
        default_factory=Detector,
        description="The X-ray instrument. See [photons](explanations/photons.md).",
        json_schema_extra=side_effects(
            "The count rates on this detector set each TOA's sigma, and each pulsar's threshold, which is the shortest"
            " exposure that gives a TOA by itself. A shorter exposure is called faint. The thresholds decide which"
            " pulsars the plan takes, so any key that changes a count rate can change the plan, and accuracy need not"
            " vary smoothly with it. This table has no effect on the TOAs of a file, and its count rates have none on"
            " a pulsar that has `pulsar.sigma_s`."
        ),
    )
    observing: Observing = Field(
        default_factory=Observing,
        description="How the observations of pulsars are planned in a simulation.",
        json_schema_extra=side_effects(
            "The plan is made once, along the nominal flight, and every Monte Carlo trial keeps it. It has no effect"
            " on TOAs from a file, and of its keys only `exposure_s` acts on event files."
        ),
    )
    measurements: Measurements = Field(
        default_factory=Measurements,
        description="Where the measurements come from.",
        json_schema_extra=side_effects(
            "With a file, `run` simulates no truth: `seed` and the sigmas and forces of `[truth]` have no effect, and"
            " faults and guided burns are refused. A sensor that has no real values cannot be simulated beside real"
            " data. `lincov` and `montecarlo` take only the times and sigmas from a file, and simulate the values."
        ),
    )
    filter: FilterTable = Field(
        default_factory=FilterTable,
        description="The kind of estimator, and how it treats measurements. See [filters](explanations/filters.md).",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    recovery: Recovery = Field(
        default_factory=Recovery,
        description="What the filter looks for when its residuals stop fitting. See"
        " [recovery](explanations/recovery.md).",
        json_schema_extra=side_effects(
            "Recovery has no effect on the UKF or on the levels that `tune` fits, and `lincov` has no residuals for it"
            " to test."
        ),
    )
    output: OutputTable | None = Field(
        None,
        description="When the orbit is given between and after the measurements, and in which frame.",
        json_schema_extra=side_effects(
            "`montecarlo` gives its figures between measurements only if this table is there, even empty, and then"
            " takes longer. Asking for output changes no estimate and no random number."
        ),
    )
    event: list[Event] = Field(
        [],
        max_length=100,
        description="An event, such as an arrival, to which the estimate is predicted from a data cut-off. See"
        " [guidance](explanations/guidance.md).",
        json_schema_extra=side_effects(
            "Results gain the covariance at the event, and its B-plane if the orbit there is a hyperbola. The flight"
            " itself goes on using all its data. The body's position is taken as exact unless it has"
            " `dynamics.body.position_sigma_km`. A simulation whose nominal flight lacks the event is refused, and a"
            " run on real data warns. `orbit.known` refuses events."
        ),
    )
    requirement: list[Requirement] = Field(
        [],
        max_length=50,
        description="A limit on the error, the delivery or the delta-v. See [studies](explanations/studies.md).",
        json_schema_extra=side_effects(
            "Every summary and report then says whether it is met, and by what margin. `smallest_detector` sizes the"
            " detector against all the requirements, and a sweep judges each of its points. A missed requirement does"
            " not change a command's exit status."
        ),
    )
    truth: TruthTable = Field(
        default_factory=TruthTable,
        description="The ways in which the truth differs from the filter's models. The filter never sees this table.",
        json_schema_extra=side_effects(
            "Without this table a simulation is perfectly tuned, which flatters it. With it, `lincov` and `montecarlo`"
            ' give a true error that differs from the filter\'s own sigma, and the verdict may be "overconfident" or'
            ' "underconfident". On real data only `oem` has an effect.'
        ),
    )
    fault: list[Fault] = Field(
        [],
        max_length=1000,
        description="A fault that is injected into a simulation, and of which the filter is not told. See"
        " [recovery](explanations/recovery.md).",
        json_schema_extra=side_effects(
            "A run on real data refuses faults. `lincov` allows only for fades and flares, and it leaves a requirement"
            " unproven if it has left a fault out. A fault that meets no measurement, or lies outside the flight,"
            " draws a warning."
        ),
    )
    spacecraft: SpacecraftList = Field(
        [],
        description="Another spacecraft in the same filter, of up to 20 in all. See"
        " [formations](explanations/formations.md).",
        json_schema_extra=side_effects(
            "Each one brings its own orbit, clock and force states, and the time that a study takes grows faster than"
            " their number. Each one's exposures and passes are planned as if it flew alone, so two may use one"
            " antenna at once. The top-level figures, events, requirements, guided burns and the budget are those of"
            " the first spacecraft. A cold start and a resumed run refuse several spacecraft."
        ),
    )
    crosslink: list[CrosslinkTable] = Field(
        [],
        max_length=400,
        description="A two-way radio link between two spacecraft.",
        json_schema_extra=side_effects(
            "Each quantity is a channel, with its own line in the budget. The filter gives a link less weight while"
            " the relative position error is large beside the range, and warns if that weakens it fivefold. The"
            " optimal schedule does not count on the link."
        ),
    )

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


def starts_cold(scenario: Scenario) -> bool:
    """Whether its flight starts from a search. Beside an ``[orbit]``, ``[coldstart]`` does nothing to a flight."""
    return scenario.orbit is None and scenario.coldstart is not None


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
