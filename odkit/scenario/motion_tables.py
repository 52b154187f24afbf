"""The scenario's tables for the orbit, the clock, the forces and the truth."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from odkit.astro.axes import AxesName
from odkit.astro.constants import BODIES
from odkit.dynamics.clock import OSCILLATORS
from odkit.dynamics.forces.drag import Drag
from odkit.dynamics.forces.markov import Markov
from odkit.dynamics.forces.own import OwnForce
from odkit.dynamics.forces.pressure import Pressure
from odkit.dynamics.gravity import MAX_DEGREE
from odkit.errors import did_you_mean
from odkit.scenario.aim_table import Dispersion
from odkit.scenario.burn_tables import Execution
from odkit.states.block import Mode
from odkit.tables.base import (
    AnyBody,
    Axes,
    Count,
    File,
    Name,
    NonNegative,
    NonNegativeTriple,
    Number,
    Positive,
    Table,
    Triple,
)
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

_WIDEST_GM_SIGMA = 0.3  # with more, a normal error would often make the GM negative


class Elements(Table):
    """An orbit as classical elements.

    The elements are osculating, at the epoch.
    """

    center: AnyBody | None = Field(
        None,
        description="The body that the elements are about. By default it is `orbit.center`. The states stay about that"
        " centre, so a departure from the Earth can be written in a flight about the Sun.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    axes: AxesName = Field(
        "icrf",
        description='The axes that the angles refer to. `"equator"` is the equator of the elements\' body, and'
        ' `"earth-moon"` has the plane of the Moon\'s orbit, both at the epoch. See [frames](frames.md). A body from'
        " an SPK file has no equator.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    semi_major_axis_km: Number = Field(
        description="The semi-major axis, which is negative for a hyperbola.", json_schema_extra=NO_SIDE_EFFECTS
    )
    eccentricity: NonNegative = Field(
        0.0,
        description="The eccentricity: under 1 for an ellipse, and over 1 for a hyperbola.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    inclination_deg: Annotated[NonNegative, Field(le=180)] = Field(
        0.0, description="The inclination to the x-y plane of `axes`.", json_schema_extra=NO_SIDE_EFFECTS
    )
    raan_deg: Number = Field(
        0.0, description="The right ascension of the ascending node.", json_schema_extra=NO_SIDE_EFFECTS
    )
    argument_of_periapsis_deg: Number = Field(
        0.0, description="The angle from the ascending node to periapsis.", json_schema_extra=NO_SIDE_EFFECTS
    )
    true_anomaly_deg: Number = Field(
        0.0,
        description="The angle from periapsis to the spacecraft. On a hyperbola it must lie between the asymptotes.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    @model_validator(mode="after")
    def _is_a_conic(self) -> Self:
        if self.semi_major_axis_km * (1 - self.eccentricity) <= 0:
            raise ValueError(
                "an ellipse needs a positive semi_major_axis_km and eccentricity under 1; a hyperbola, the reverse"
            )
        return self


class FirstEstimate(Table):
    """A state to start from, in place of the stated orbit.

    Both keys are about `orbit.center`, in ICRF axes.
    """

    position_km: Triple = Field(description="The position at the epoch.", json_schema_extra=NO_SIDE_EFFECTS)
    velocity_km_s: Triple = Field(description="The velocity at the epoch.", json_schema_extra=NO_SIDE_EFFECTS)


class Orbit(Table):
    """The ``[orbit]`` table: the orbit at the epoch, and its prior.

    Give the orbit in exactly one way: `position_km` with `velocity_km_s`, `elements`, `opm`, `tle`, `oem` or
    `reference`. [Orbit files](orbit-files.md) describes the formats.
    """

    center: AnyBody = Field(
        "earth",
        description="The origin of the states: the Sun, the Moon, a planet, or the name of a `[[dynamics.body]]`.",
        json_schema_extra=side_effects(
            "The prior, the headline figures and requirements on position are about this body."
            " `dynamics.gravity_degree` applies to it alone, and it must not be in `dynamics.third_bodies`. It sets"
            " the default of `clock.keeps`, and the default body of every RTN frame, belt and field of regard. The"
            " South Atlantic Anomaly is avoided only if it is the Earth. If the body's own position is uncertain, the"
            " states are about the true body."
        ),
    )
    position_km: Triple | None = Field(
        None,
        description="The position from the centre, in ICRF axes. It goes with `velocity_km_s`. A position inside the"
        " body, or so far off that it must be in metres, is refused.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    velocity_km_s: Triple | None = Field(
        None, description="The velocity relative to the centre, in ICRF axes.", json_schema_extra=NO_SIDE_EFFECTS
    )
    elements: Elements | None = Field(
        None, description="The orbit as classical elements.", json_schema_extra=NO_SIDE_EFFECTS
    )
    opm: File | None = Field(
        None,
        description="A CCSDS OPM or OMM. Its state is propagated to the epoch, forwards or backwards.",
        json_schema_extra=side_effects(
            "An OPM's burns are flown, with no errors unless you give `burn_errors`, and its mass is handed on to the"
            " scenario's own burns. Its covariance becomes the prior unless you give both sigmas. Its areas and"
            " coefficients are not used."
        ),
    )
    tle: Annotated[list[str], Field(min_length=2, max_length=3)] | None = Field(
        None,
        description="The two lines of a TLE, with or without its name before them. SGP4 carries it to the epoch, and"
        " from there the flight follows the scenario's own forces.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    oem: File | None = Field(
        None,
        description="An orbit file that covers the epoch: OEM, SPK, Horizons, SP3 or FITS. Only its state at the epoch"
        " is used.",
        json_schema_extra=side_effects(
            "With `known`, the whole file is followed instead. If the file and a `[[maneuver]]` both hold a burn at"
            " the epoch, it is flown once, from the state before it."
        ),
    )
    reference: File | None = Field(
        None,
        description="An orbit file, in any format that `oem` takes, which is the nominal flight from start to end. A"
        " simulated truth strays from it by its process noise and its errors of forces and burns. An unstable orbit"
        " such as a halo needs one.",
        json_schema_extra=side_effects(
            "The filter knows the file too. So whatever the file holds and the forces lack, such as thrust, is taken"
            " as known without error, unless you give it process noise or a `[[maneuver]]` at its time. Nothing can be"
            " predicted past the file's end. It is refused with `known` and with `[coldstart]`."
        ),
    )
    object: Annotated[int, Field(strict=True)] | Name | None = Field(
        None,
        description="The spacecraft's name or number, which picks it from an orbit file that holds several. Letter"
        " case and punctuation do not matter, and NAIF's names and numbers stand for each other.",
        json_schema_extra=side_effects(
            "It applies to `truth.oem` and `tle` too, and a file of another object is refused."
        ),
    )
    kernels: list[File] = Field(
        [],
        max_length=100,
        description="Further SPK files that an SPK orbit needs, such as its other arcs, or the moon or asteroid about"
        " which it is given.",
        json_schema_extra=side_effects(
            "They do not replace the planets in the forces, which come from the top-level `ephemeris`."
        ),
    )
    burn_errors: Execution | None = Field(
        None,
        description="The execution errors of every burn in the OPM. A `[[maneuver]]` has its own.",
        json_schema_extra=side_effects(
            "If the prior is the OPM's covariance, it gains the errors of any burn between the OPM's time and the"
            " epoch."
        ),
    )
    position_sigma_km: NonNegative | NonNegativeTriple | None = Field(
        None,
        description="The filter's prior sigma of position: one value for every axis, or three along `sigma_axes`. It"
        " is required unless the orbit is `known` or its OPM has a covariance.",
        json_schema_extra=side_effects(
            "A simulation also draws the filter's actual first error from it, unless `truth.position_sigma_km` is"
            " given. A wide prior can leave the first TOAs unsure of their cycle (see `filter.cycle_sigma`), makes"
            " faint exposures worth less, and changes the optimal schedule. A very wide one gives the verdict"
            ' "nonlinear".'
        ),
    )
    velocity_sigma_km_s: NonNegative | NonNegativeTriple | None = Field(
        None,
        description="The filter's prior sigma of velocity, given in the same way as `position_sigma_km`.",
        json_schema_extra=side_effects(
            "It grows into position error before the first TOAs come, with the same effects as a wide"
            " `position_sigma_km`. The actual first error is drawn from it, unless `truth.velocity_sigma_km_s` is"
            " given."
        ),
    )
    sigma_axes: Axes = Field(
        "inertial",
        description="The axes of the two sigmas: ICRF, or radial, transverse and normal.",
        json_schema_extra=side_effects("The sigmas in `dispersion` and in `[truth]` use the same axes."),
    )
    first_estimate: FirstEstimate | None = Field(
        None,
        description="A state from which to start, in place of the orbit that the other keys give. Those still give the"
        " prior, an OPM's burns and any reference. An exported simulation uses this to repeat a trial's first"
        " estimate.",
        json_schema_extra=side_effects(
            "A simulation that propagates its truth starts that from here too, so this key does not put an error into"
            " the filter. It is refused with `known`."
        ),
    )
    dispersion: Dispersion | None = Field(
        None,
        description="How far a simulated truth starts from the nominal orbit, as after a launcher's error.",
        json_schema_extra=side_effects(
            "Results gain the dispersion, the delivery at each event and the delta-v. The filter starts off the"
            " dispersed truth by its prior, so this key does not widen the navigation error by itself. It is refused"
            " with `known`, with `truth.oem`, and on any spacecraft but the first."
        ),
    )
    known: bool = Field(
        False,
        strict=True,
        description="Take the orbit as exact, and estimate only the clock and any other states. With `oem`, the whole"
        " file is followed.",
        json_schema_extra=side_effects(
            "The orbit's sigmas, burn errors and `filter.update` then have no effect. Process noise, wandering forces,"
            " `reference`, `dispersion`, guided burns and events are refused. A requirement on the orbit is left"
            " unproven."
        ),
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.position_km is None) != (self.velocity_km_s is None):
            raise ValueError("position_km and velocity_km_s go together; give both")
        sources = ("position_km", "elements", "opm", "tle", "oem", "reference")
        given = [key for key in sources if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(
                "give exactly one of position_km, elements, opm, tle, oem or reference;"
                f" found {' and '.join(given) or 'none'}"
            )
        if self.first_estimate and self.known:
            raise ValueError("a known orbit is not estimated; remove first_estimate, or known")
        if self.reference and self.known:
            raise ValueError("a known orbit is not dispersed; name the file as oem, or remove known")
        return self


class ClockNoiseTable(Table):
    """The levels of a clock's noise.

    The Allan variance at an averaging time τ is q1/τ + q2·τ/3 + q3·τ³/20.
    """

    q1_s: NonNegative = Field(
        0.0,
        description="The level of white frequency noise, which makes the bias a random walk.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    q2_per_s: NonNegative = Field(
        0.0,
        description="The level of random-walk frequency noise, which drives the rate.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    q3_per_s3: NonNegative = Field(
        0.0,
        description="The level of random-run frequency noise, which drives the jitter.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )


def _oscillator(value: object) -> object:
    """Turn an oscillator's name into its noise levels, and leave a table as it is."""
    if not isinstance(value, str):
        return value
    if value.lower() not in OSCILLATORS:
        hint = did_you_mean(value, OSCILLATORS) or f"; use one of {', '.join(OSCILLATORS)}"
        raise ValueError(f"unknown oscillator {value!r}{hint}")
    return dict(zip(ClockNoiseTable.model_fields, OSCILLATORS[value.lower()], strict=True))


Oscillator = Annotated[ClockNoiseTable, BeforeValidator(_oscillator)]
_NOISE_DESCRIPTION = "\n".join(
    [
        "The clock's noise: the name of an oscillator, or a table of the three levels.\n",
        "| name | q1, s | q2, 1/s | q3, 1/s³ |",
        "|---|---|---|---|",
        *(f'| `"{name}"` | {q1:g} | {q2:g} | {q3:g} |' for name, (q1, q2, q3) in OSCILLATORS.items()),
        "\nThe two crystal oscillators and the rubidium clock are from Brown and Hwang. The ultra-stable oscillator and"
        ' the chip-scale atomic clock are from LuPNT. `"dsac"` is the Deep Space Atomic Clock on the ground (Burt et'
        ' al. 2021). `"dsac-flight"` is the white noise that gives its flight figure of 3 × 10⁻¹⁵ at 23 days, and is'
        " too pessimistic over shorter times.",
    ]
)


def _kept_scale(value: object) -> object:
    """Refuse the scales that differ from TT only by an offset, and say where they belong."""
    if value in ("UTC", "TAI", "GPS"):
        raise ValueError(f'use "TT", and for TOAs stamped in {value} name their column time_{str(value).lower()}')
    return value


class ClockTable(Table):
    """The ``[clock]`` table: the onboard clock (Eq. 9 of the paper).

    The model is: true time = reading + bias + rate × Δ + ½ jitter × Δ², where Δ is the time since those three held.
    Jitter is what clock makers call drift or ageing.
    """

    keeps: Annotated[Literal["TT", "TDB", "proper"], BeforeValidator(_kept_scale)] | None = Field(
        None,
        description='The time scale of the clock\'s stamps, or `"proper"` if it runs free from the epoch. By default'
        " it is TT about the Earth or the Moon, and TDB elsewhere.",
        json_schema_extra=side_effects(
            "It is the scale in which the times of a TOA file are read, unless the file names another, and event files"
            ' must match it. TT is refused beyond 0.02 au from the Earth. With `"proper"`, the relativistic rate is'
            " integrated along the estimated orbit into the further state `proper_time_offset`. All spacecraft of a"
            " formation must imply the same scale."
        ),
    )
    bias_s: Number = Field(
        0.0,
        description="The filter's estimate of the bias at the epoch.",
        json_schema_extra=side_effects(
            "A simulated true clock is drawn about this value, so it puts no error into the filter."
        ),
    )
    rate: Annotated[Number, Field(ge=-1e-3, le=1e-3)] = Field(
        0.0,
        description="The filter's estimate of the rate at the epoch, in seconds a second.",
        json_schema_extra=side_effects("A simulated true clock is drawn about this value."),
    )
    jitter_per_s: Number = Field(
        0.0,
        description="The filter's estimate of the jitter at the epoch.",
        json_schema_extra=side_effects("A simulated true clock is drawn about this value."),
    )
    bias_sigma_s: NonNegative = Field(
        description="The filter's prior sigma of the bias. One microsecond is 300 m along the line to a pulsar.",
        json_schema_extra=side_effects(
            "A simulation also draws the true error from it, unless `truth.clock.bias_sigma_s` is given. It counts"
            " towards `filter.cycle_sigma`, so a wide value leaves the first TOAs unsure of their cycle."
        ),
    )
    rate_sigma: Annotated[NonNegative, Field(le=1e-3)] = Field(
        description="The filter's prior sigma of the rate.",
        json_schema_extra=side_effects(
            "A simulation also draws the true error from it, unless `truth.clock.rate_sigma` is given. With one-way"
            " frequencies in a TDM, it must also cover the error of the stated frequency."
        ),
    )
    jitter_sigma_per_s: NonNegative = Field(
        0.0,
        description="The filter's prior sigma of the jitter. With zero, and no `noise.q3_per_s3`, the jitter stays"
        " fixed.",
        json_schema_extra=side_effects(
            "A simulation also draws the true error from it, unless `truth.clock.jitter_sigma_per_s` is given."
        ),
    )
    noise: Oscillator = Field(
        description=_NOISE_DESCRIPTION,
        json_schema_extra=side_effects(
            "The true clock has the same noise, unless `truth.clock.noise` is given. `tune` fits one factor on all"
            " three levels, and recovery may raise them in flight."
        ),
    )


class GravityTable(Table):
    # The keys of a body's field, which the centre and other bodies share.
    gravity_degree: Annotated[Count, Field(le=MAX_DEGREE)] | None = Field(
        None,
        description="The degree of the body's gravity field. By default it is 2, or 0 for the Sun. Without a"
        " `gravity_file` it may be up to 20 for the Earth, 8 for Jupiter and Saturn, and 4 for the Moon and the other"
        " planets.",
        json_schema_extra=side_effects(
            "It is also the default of `gravity_order`, and it cuts a `gravity_file`. A body other than the centre"
            " keeps its terms only to degree 4 beyond 40 of its radii."
        ),
    )
    gravity_order: Count | None = Field(
        None,
        description="The order of the field, up to its degree, which is the default. Degree 2 with order 0 is J2"
        " alone.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    gravity_file: File | None = Field(
        None,
        description="A gravity field to use in place of the built-in one: ICGEM, PDS SHADR, GMAT, STK, GFZ's SHM,"
        " GRGS, or a plain table. A low orbit about the Moon or Mars needs one.",
        json_schema_extra=side_effects(
            "It is still cut to degree 2 unless you set `gravity_degree`, with a warning. The file's own GM and radius"
            " replace the built-in ones, and a file that does not fit the body is refused."
        ),
    )


class _Named(Table):
    # A base of its own, so that the name comes before the keys of the field.
    name: AnyBody = Field(
        description="A planet, the Moon or the Sun; or, with `spk`, a name of your own.",
        json_schema_extra=side_effects(
            "That name then serves wherever a planet's does: as a centre, or for a camera, a burn's axes or an event."
        ),
    )


class BodyTable(GravityTable, _Named):
    """A body with its own field, file or uncertainty.

    A body from an SPK file needs `spk`, `naif_id` and `gm_km3_s2`, and the built-in bodies refuse those keys. The
    centre may have a table here for its uncertainty, but its field is set in `[dynamics]` itself.
    """

    spk: File | None = Field(
        None,
        description="An SPK file with the path of a moon or a small body. It must cover the flight and up to three"
        " days more at each end.",
        json_schema_extra=side_effects(
            "The body is a point mass and a sphere that does not turn, so its gravity keys and its equator are"
            " refused. The body that it circles must attract the flight too."
        ),
    )
    naif_id: Annotated[Count, Field(gt=8, lt=2**31)] | None = Field(
        None, description="The body's number in that file.", json_schema_extra=NO_SIDE_EFFECTS
    )
    gm_km3_s2: Positive | None = Field(
        None,
        description="The body's GM.",
        json_schema_extra=side_effects(
            "A moon's GM is taken out of that of its planet's system, and the planet is moved off the system's"
            " barycentre to balance it."
        ),
    )
    radius_km: Positive | None = Field(
        None,
        description="The body's radius.",
        json_schema_extra=side_effects(
            "Without it the body casts no shadow, hides no pulsar and cannot be hit, and `camera.diameter_sigma_deg`"
            " is refused."
        ),
    )
    position_sigma_km: NonNegative | Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = Field(
        None,
        description="The sigma of a constant error in the body's ephemeris: one value for every ICRF axis, or three. A"
        " real error drifts, so a constant stands for it over an encounter but not over years.",
        json_schema_extra=side_effects(
            'It adds the states `NAME_offset_x`, `NAME_offset_y` and `NAME_offset_z`, and the budget line "NAME'
            " ephemeris\". Events and B-planes are then about the true body. Cameras and the body's own pull see the"
            " error, and pulsars see it directly only if the body is the centre. A cold start refuses it."
        ),
    )
    gm_sigma: Annotated[NonNegative, Field(le=_WIDEST_GM_SIGMA)] | None = Field(
        None,
        description="The sigma of the error in the body's GM, as a fraction.",
        json_schema_extra=side_effects(
            'It adds the state `NAME_gm_scale`, and the budget line "NAME GM". A cold start refuses it.'
        ),
    )
    mode: Mode | None = Field(
        None,
        description="How the filter treats those two errors, as for any [uncertain"
        " parameter](scenario.md#uncertain-parameters). By default it estimates them.",
        json_schema_extra=side_effects("It has no effect without one of the two sigmas, or under `[truth.dynamics]`."),
    )

    @property
    def has_gravity_keys(self) -> bool:
        return any(getattr(self, key) is not None for key in GravityTable.model_fields)

    @model_validator(mode="after")
    def _is_built_in_or_given(self) -> Self:
        own = (self.spk, self.naif_id, self.gm_km3_s2)
        if self.name == "barycenter":
            raise ValueError("the name barycenter is that of the solar system's; choose another")
        if self.name in BODIES and any((*own, self.radius_km)):
            raise ValueError(f"the {self.name} is built in; remove spk, naif_id, gm_km3_s2 and radius_km")
        if self.name not in BODIES and not all(own):
            misspelt = "" if any(own) else did_you_mean(self.name, BODIES)
            fix = misspelt or "; give its spk, naif_id and gm_km3_s2"
            raise ValueError(f"{self.name!r} is not in the planetary ephemeris{fix}")
        if self.spk and (self.gravity_degree or self.gravity_order or self.gravity_file):
            raise ValueError("a body from an spk has no known axes, so it is a point mass; remove the gravity keys")
        return self


class Forces(GravityTable):
    third_bodies: list[AnyBody] = Field(
        [],
        description="The bodies other than the centre that attract the spacecraft, as point masses. From Mars"
        " outwards, a planet stands for its whole system unless you add its moons.",
        json_schema_extra=side_effects(
            "List every body that the flight comes near. One that is not listed has no sphere of influence, casts no"
            " shadow for `pressure`, and can have no event or atmosphere. Nor does it hide pulsars, except that the"
            " Sun always does, and so do the Earth and the Moon near either."
        ),
    )
    body: list[BodyTable] = Field(
        [],
        max_length=50,
        description="Bodies that need more than a name: those with a gravity field or an uncertain position or GM, and"
        " moons and small bodies.",
        json_schema_extra=side_effects(
            "Each one attracts whether or not it is in `third_bodies`. A planet or the Moon that is listed here, and"
            " is not the centre, also gets a field of degree 2 unless you set its degree to 0."
        ),
    )
    drag: Drag | None = Field(
        None,
        description="Atmospheric drag. Without this table there is none.",
        json_schema_extra=side_effects(
            "The drag is taken as exactly known unless you give it a `drag.scale` or a `drag.density_error`."
        ),
    )
    pressure: Pressure | None = Field(
        None,
        description="Solar radiation pressure. Without this table there is none.",
        json_schema_extra=side_effects("The force is taken as exactly known unless you give it a `pressure.scale`."),
    )
    relativity: bool = Field(
        False,
        strict=True,
        description="Add the Sun's first post-Newtonian force (IERS Conventions 2010, Eq. 10.12). The planets' own"
        " terms are not modelled. The Sun must be the centre or attract as another body. The timing of pulses and"
        " signals is relativistic whatever this key says.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    acceleration_psd_m2_s3: NonNegative | NonNegativeTriple = Field(
        0.0,
        description="The process noise: the spectral density of a white acceleration, as one value for every axis or"
        " three along `noise_axes`. A density q adds about √(q t) to the velocity error in a time t, so 1e-10 is 3"
        " mm/s in a day. The default of zero says that the forces are perfect.",
        json_schema_extra=side_effects(
            "The filter's level is also applied to a simulated truth, unless `truth.dynamics.acceleration_psd_m2_s3`"
            ' is given, and the trials then stray from the nominal flight. It is the budget line "process noise".'
            " `tune` can fit it, recovery may raise it in flight, and `orbit.known` refuses it."
        ),
    )
    noise_axes: Axes = Field(
        "inertial",
        description="The axes of the process noise: ICRF, or radial, transverse and normal about `orbit.center`. They"
        " matter only if its three values differ.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )


class Dynamics(Forces):
    """The ``[dynamics]`` table: the filter's forces.

    The built-in gravity fields are EGM2008 for the Earth, GRGM660PRIM for the Moon, MRO120D for Mars, MGNP180U for
    Venus and JGMESS160A for Mercury. Those of the giant planets are zonal: Iess et al. 2018 for Jupiter, Durante 2017
    for Saturn, Jacobson 2014 for Uranus and Jacobson 2009 for Neptune, all as the Principia project lists them. There
    are no tides.
    """

    markov: Markov | None = Field(
        None,
        description="Unmodelled accelerations that change slowly, such as leaks and thermal recoil.",
        json_schema_extra=side_effects(
            "It adds the states `acceleration_1`, `acceleration_2` and `acceleration_3`, and the budget line"
            ' "Gauss-Markov acceleration". `orbit.known` refuses it.'
        ),
    )
    own_force: list[OwnForce] = Field(
        [],
        max_length=50,
        description="A force of your own.",
        json_schema_extra=side_effects(
            "The truth and the filter both have it. For an error that only the truth has, give it a state whose mode"
            ' is `"ignore"`.'
        ),
    )
    tolerance: Annotated[Positive, Field(ge=1e-15, le=1e-6)] = Field(
        1e-11,
        description="The integrator's relative error in one step.",
        json_schema_extra=side_effects(
            "A tighter value takes longer. The truth is integrated with the same tolerance, so a simulation does not"
            " show what a loose one would cost on real data."
        ),
    )


class TrueDynamics(Forces):
    """The forces in which the truth differs from the filter.

    It takes the keys of `[dynamics]`, except `dynamics.markov`, `dynamics.own_force` and `dynamics.tolerance`. A key
    that is left out keeps the filter's value. A list or a table that is given replaces the filter's whole, and
    `gravity_degree` also resets the order.
    """

    third_bodies: list[AnyBody] | None = Field(
        None, description="The bodies that attract the truth.", json_schema_extra=NO_SIDE_EFFECTS
    )  # type: ignore[assignment]
    body: list[BodyTable] | None = Field(
        None,
        max_length=50,
        description="The truth's own list of bodies.",
        json_schema_extra=side_effects(
            "A sigma that only this list gives adds an error that the filter ignores. A body of the same name keeps"
            " the filter's `dynamics.body.spk`."
        ),
    )  # type: ignore[assignment]
    acceleration_psd_m2_s3: NonNegative | NonNegativeTriple | None = Field(
        None, description="The truth's process noise.", json_schema_extra=NO_SIDE_EFFECTS
    )  # type: ignore[assignment]
    noise_axes: Axes | None = Field(
        None, description="The axes of the truth's process noise.", json_schema_extra=NO_SIDE_EFFECTS
    )  # type: ignore[assignment]
    relativity: bool | None = Field(
        None,
        strict=True,
        description="Whether the truth has the Sun's relativistic force.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )  # type: ignore[assignment]


class TrueClock(Table):
    """The keys of the clock in which the truth differs from the filter.

    A key that is left out keeps its value from `[clock]`.
    """

    bias_sigma_s: NonNegative | None = Field(
        None, description="The spread of the actual first error of the bias.", json_schema_extra=NO_SIDE_EFFECTS
    )
    rate_sigma: NonNegative | None = Field(
        None, description="The spread of the actual first error of the rate.", json_schema_extra=NO_SIDE_EFFECTS
    )
    jitter_sigma_per_s: NonNegative | None = Field(
        None, description="The spread of the actual first error of the jitter.", json_schema_extra=NO_SIDE_EFFECTS
    )
    noise: Oscillator | None = Field(
        None, description="The true clock's noise, as a name or a table.", json_schema_extra=NO_SIDE_EFFECTS
    )


class TruthTable(Table):
    """The ``[truth]`` table: what really happens, which the filter never sees.

    An [uncertain parameter](scenario.md#uncertain-parameters) has its true spread in its own table.
    """

    oem: File | None = Field(
        None,
        description="An orbit file of the true flight, in any format that `orbit.oem` takes. A simulated truth follows"
        " it exactly, and a run on real data is scored against it.",
        json_schema_extra=side_effects(
            "A simulation then starts the filter about this truth, and takes only the sigmas from `[orbit]`. The truth"
            " has no process noise and no burn errors, and `dynamics` here has no effect. Guided burns,"
            " `orbit.dispersion` and burn faults are refused."
        ),
    )
    position_sigma_km: NonNegative | NonNegativeTriple | None = Field(
        None,
        description="The spread of the filter's actual first error in position, if that is not its prior. It is along"
        " `orbit.sigma_axes`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    velocity_sigma_km_s: NonNegative | NonNegativeTriple | None = Field(
        None,
        description="The spread of the filter's actual first error in velocity, if that is not its prior.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    dynamics: TrueDynamics = Field(
        default_factory=TrueDynamics,
        description="The true forces, where they differ from the filter's.",
        json_schema_extra=side_effects(
            'A force that the filter lacks gives a mean error, which is the budget line "unmodelled forces". The'
            " nominal flight and its plan follow the true forces. A guided flight is planned with the filter's forces"
            " instead, so there the difference costs delta-v."
        ),
    )
    clock: TrueClock = Field(
        default_factory=TrueClock,
        description="The true clock, where it differs from the filter's model.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
