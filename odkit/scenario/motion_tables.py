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

_WIDEST_GM_SIGMA = 0.3  # with more, a normal error would often make the GM negative


class Elements(Table):
    """Osculating elements."""

    center: AnyBody | None = Field(None, description="The body that they are about. By default `orbit.center`.")
    axes: AxesName = Field(
        "icrf",
        description="`equator` is that body's, and `earth-moon` has the plane of the Moon's orbit, at the epoch.",
    )
    semi_major_axis_km: Number = Field(description="Negative for a hyperbola.")
    eccentricity: NonNegative = Field(0.0, description="Above 1 for a hyperbola.")
    inclination_deg: Annotated[NonNegative, Field(le=180)] = Field(0.0, description="To the x-y plane of `axes`.")
    raan_deg: Number = Field(0.0, description="Right ascension of the ascending node.")
    argument_of_periapsis_deg: Number = Field(0.0, description="From the node.")
    true_anomaly_deg: Number = Field(0.0, description="At the epoch.")

    @model_validator(mode="after")
    def _is_a_conic(self) -> Self:
        if self.semi_major_axis_km * (1 - self.eccentricity) <= 0:
            raise ValueError(
                "an ellipse needs a positive semi_major_axis_km and eccentricity under 1; a hyperbola, the reverse"
            )
        return self


class FirstEstimate(Table):
    """A first estimate off the stated orbit, which still gives the prior, an OPM's burns and any reference."""

    position_km: Triple = Field(description="About `orbit.center`, in ICRF axes.")
    velocity_km_s: Triple = Field(description="In ICRF axes.")


class Orbit(Table):
    """The orbit at the epoch. Give one of: position and velocity, `elements`, `opm`, `tle`, `oem` or `reference`."""

    center: AnyBody = Field(
        "earth", description="The origin of the states: the Sun, the Moon, a planet or a `[[dynamics.body]]`."
    )
    position_km: Triple | None = Field(None, description="In ICRF axes.")
    velocity_km_s: Triple | None = Field(None, description="In ICRF axes.")
    elements: Elements | None = Field(None, description="Classical elements.")
    opm: File | None = Field(
        None, description="A CCSDS OPM or OMM. Its state is propagated to the epoch, and an OPM's burns are flown."
    )
    tle: Annotated[list[str], Field(min_length=2, max_length=3)] | None = Field(
        None, description="The two lines of a TLE, with or without its name before them."
    )
    oem: File | None = Field(None, description="An orbit file that covers the epoch: OEM, SPK, Horizons, SP3 or FITS.")
    reference: File | None = Field(
        None, description="An orbit file, as for `oem`, that is the nominal flight from start to end."
    )
    object: Annotated[int, Field(strict=True)] | Name | None = Field(
        None,
        description="The spacecraft's name or number. It picks one where an orbit file holds several,"
        " and a file of another is refused.",
    )
    kernels: list[File] = Field([], max_length=100, description="Further SPK files that an SPK orbit needs.")
    burn_errors: Execution | None = Field(None, description="The execution errors of each burn of the OPM.")
    position_sigma_km: NonNegative | NonNegativeTriple | None = Field(
        None, description="The prior, on each axis. Required unless the orbit is `known` or its OPM has a covariance."
    )
    velocity_sigma_km_s: NonNegative | NonNegativeTriple | None = Field(None, description="Likewise.")
    sigma_axes: Axes = Field("inertial", description="The axes of the two sigmas.")
    first_estimate: FirstEstimate | None = Field(None, description="Starts the flight here instead.")
    dispersion: Dispersion | None = Field(None, description="Starts a simulated truth off this nominal orbit.")
    known: bool = Field(
        False, strict=True, description="Take the orbit as exact (all of `oem`, if given), and estimate only the clock."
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
    """Allan variance is q1/τ + q2·τ/3 + q3·τ³/20."""

    q1_s: NonNegative = Field(0.0, description="White frequency noise.")
    q2_per_s: NonNegative = Field(0.0, description="Random-walk frequency noise.")
    q3_per_s3: NonNegative = Field(0.0, description="Random-run frequency noise.")


def _oscillator(value: object) -> object:
    """Turn an oscillator's name into its noise levels, and leave a table as it is."""
    if not isinstance(value, str):
        return value
    if value.lower() not in OSCILLATORS:
        hint = did_you_mean(value, OSCILLATORS) or f"; use one of {', '.join(OSCILLATORS)}"
        raise ValueError(f"unknown oscillator {value!r}{hint}")
    return dict(zip(ClockNoiseTable.model_fields, OSCILLATORS[value.lower()], strict=True))


Oscillator = Annotated[ClockNoiseTable, BeforeValidator(_oscillator)]


def _kept_scale(value: object) -> object:
    """Refuse the scales that differ from TT only by an offset, and say where they belong."""
    if value in ("UTC", "TAI", "GPS"):
        raise ValueError(f'use "TT", and for TOAs stamped in {value} name their column time_{str(value).lower()}')
    return value


class ClockTable(Table):
    """Eq. 9: true time = reading + bias + rate·Δ + ½ jitter·Δ²."""

    keeps: Annotated[Literal["TT", "TDB", "proper"], BeforeValidator(_kept_scale)] | None = Field(
        None,
        description="The scale of its stamps, or `proper` if it runs free."
        " By default TT about the Earth or Moon, else TDB.",
    )
    bias_s: Number = Field(0.0, description="The estimate at the epoch.")
    rate: Annotated[Number, Field(ge=-1e-3, le=1e-3)] = Field(0.0, description="The estimate at the epoch.")
    jitter_per_s: Number = Field(0.0, description="The estimate at the epoch.")
    bias_sigma_s: NonNegative = Field(description="The prior.")
    rate_sigma: Annotated[NonNegative, Field(le=1e-3)] = Field(description="The prior.")
    jitter_sigma_per_s: NonNegative = Field(0.0, description="The prior. Zero holds the jitter fixed.")
    noise: Oscillator = Field(description=f"One of {', '.join(f'`{name}`' for name in OSCILLATORS)}, or a table.")


class GravityTable(Table):
    # The keys of a body's field, which the centre and other bodies share.
    gravity_degree: Annotated[Count, Field(le=MAX_DEGREE)] | None = Field(
        None, description="By default 2, or 0 about the Sun."
    )
    gravity_order: Count | None = Field(None, description="By default the degree. Degree 2 with order 0 is J2 alone.")
    gravity_file: File | None = Field(
        None, description="An ICGEM, SHADR or GMAT file, or a plain table, in place of the built-in field."
    )


class _Named(Table):
    # A base of its own, so that the name comes before the keys of the field.
    name: AnyBody = Field(description="A planet, the Moon or the Sun; or, with `spk`, a name of your own.")


class BodyTable(GravityTable, _Named):
    """A body with its own field, file or uncertainty. It attracts whether or not it is in `third_bodies`."""

    spk: File | None = Field(None, description="An SPK file of another moon or a small body, which is a point mass.")
    naif_id: Annotated[Count, Field(gt=8, lt=2**31)] | None = Field(None, description="Its number in that file.")
    gm_km3_s2: Positive | None = Field(None, description="Its GM. A moon's is taken out of its planet's system.")
    radius_km: Positive | None = Field(None, description="Its radius, for its shadow, its disc and impacts.")
    position_sigma_km: NonNegative | Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = Field(
        None, description="A constant error of its ephemeris, on each ICRF axis. Adds `NAME_offset_x` and so on."
    )
    gm_sigma: Annotated[NonNegative, Field(le=_WIDEST_GM_SIGMA)] | None = Field(
        None, description="The error of its GM, as a fraction. Adds the state `NAME_gm_scale`."
    )
    mode: Mode | None = Field(
        None, description="Whether the filter estimates those two (the default), allows for them or ignores them."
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
    third_bodies: list[AnyBody] = Field([], description="Bodies that attract as point masses.")
    body: list[BodyTable] = Field(
        [], max_length=50, description="Bodies with fields or errors, moons and small bodies."
    )
    drag: Drag | None = Field(None, description="Turns drag on.")
    pressure: Pressure | None = Field(None, description="Turns solar pressure on.")
    relativity: bool = Field(
        False, strict=True, description="Adds the Sun's relativistic force. The Sun must be the centre or a third body."
    )
    acceleration_psd_m2_s3: NonNegative | NonNegativeTriple = Field(
        0.0, description="White process noise, on each axis."
    )
    noise_axes: Axes = Field("inertial", description="The axes of that noise.")


class Dynamics(Forces):
    """The filter's forces, which a simulated truth shares unless `truth.dynamics` says otherwise."""

    markov: Markov | None = Field(None, description="Adds unmodelled accelerations as states.")
    own_force: list[OwnForce] = Field([], max_length=50, description="Forces of your own.")
    tolerance: Annotated[Positive, Field(ge=1e-15, le=1e-6)] = Field(
        1e-11, description="The integrator's relative error in a step."
    )


class TrueDynamics(Forces):
    """The keys of `dynamics` in which the truth differs. Keys left out keep the filter's values."""

    third_bodies: list[AnyBody] | None = Field(None, description="As in `dynamics`.")  # type: ignore[assignment]
    body: list[BodyTable] | None = Field(None, max_length=50, description="As in `dynamics`.")  # type: ignore[assignment]
    acceleration_psd_m2_s3: NonNegative | NonNegativeTriple | None = Field(None, description="As in `dynamics`.")  # type: ignore[assignment]
    noise_axes: Axes | None = Field(None, description="As in `dynamics`.")  # type: ignore[assignment]
    relativity: bool | None = Field(None, strict=True, description="As in `dynamics`.")  # type: ignore[assignment]


class TrueClock(Table):
    """The keys of `clock` in which the truth differs."""

    bias_sigma_s: NonNegative | None = Field(None, description="As in `clock`.")
    rate_sigma: NonNegative | None = Field(None, description="As in `clock`.")
    jitter_sigma_per_s: NonNegative | None = Field(None, description="As in `clock`.")
    noise: Oscillator | None = Field(None, description="As in `clock`.")


class TruthTable(Table):
    """What really happens. The filter never sees it."""

    oem: File | None = Field(
        None,
        description="The true orbit, in place of propagating one. A simulation then takes only `orbit`'s sigmas.",
    )
    position_sigma_km: NonNegative | NonNegativeTriple | None = Field(
        None, description="The spread of the filter's first error, if not its prior."
    )
    velocity_sigma_km_s: NonNegative | NonNegativeTriple | None = Field(None, description="Likewise.")
    dynamics: TrueDynamics = Field(default_factory=TrueDynamics, description="The true forces.")
    clock: TrueClock = Field(default_factory=TrueClock, description="The true clock.")
