"""The scenario's tables for planned burns."""

from typing import Literal, Self

from pydantic import Field, model_validator

from odkit.tables.base import AnyBody, DeltaV, File, NonNegative, Positive, Table, Triple

# The keys that say how large a burn is and how long it lasts, and those of them that may go together.
_SIZE_KEYS = ("delta_v_m_s", "duration_s", "thrust_n", "direction", "thrust_table")
_WAYS_TO_SIZE = (
    ("delta_v_m_s",),
    ("delta_v_m_s", "duration_s"),
    ("delta_v_m_s", "thrust_n"),
    ("duration_s", "thrust_n", "direction"),
    ("thrust_table",),
    ("duration_s", "thrust_table"),
)


class Execution(Table):
    """How well a burn is flown. The three sigmas are one draw for the whole burn."""

    magnitude_sigma: NonNegative = Field(0.0, description="Execution error, as a fraction of the burn.")
    pointing_sigma_deg: NonNegative = Field(0.0, description="Execution error in direction.")
    fixed_sigma_m_s: NonNegative = Field(0.0, description="Execution error on each axis, whatever the size.")
    acceleration_psd_m2_s3: NonNegative = Field(0.0, description="White noise on each axis while a finite burn lasts.")
    detector_off: bool = Field(False, strict=True, description="Plan no pulsar exposure while a finite burn lasts.")


class _Plan(Table):
    # A base of its own, so that these keys come before those of the execution.
    at_s: NonNegative = Field(description="Seconds from the epoch to the impulse, or to ignition.")
    delta_v_m_s: DeltaV | None = Field(None, description="The planned change of velocity.")
    axes: Literal["inertial", "rtn", "tnw"] = Field(
        "inertial",
        description="Its axes. In `tnw` the first is along the velocity, and the third is the orbit's normal.",
    )
    about: AnyBody | None = Field(None, description="The body that `rtn` or `tnw` refer to. By default `orbit.center`.")
    duration_s: NonNegative | None = Field(
        None, description="Makes it a finite burn, with `delta_v_m_s` spread evenly."
    )
    thrust_n: Positive | None = Field(
        None, description="A steady thrust. Give `delta_v_m_s`, or else `direction` and `duration_s`."
    )
    direction: Triple | None = Field(None, description="Of `thrust_n`, in `axes`. Its length does not matter.")
    thrust_table: File | None = Field(
        None,
        description="A CSV file with the columns `seconds` (from `at_s`) and `thrust_1_n` to `thrust_3_n` (in `axes`)."
        " Each row holds until the next, and the last until `duration_s`.",
    )
    specific_impulse_s: Positive | None = Field(None, description="Required with a thrust.")
    mass_kg: Positive | None = Field(None, description="At ignition. By default what the burn before it left.")
    dry_mass_kg: Positive | None = Field(None, description="The least mass allowed, in this burn and the later ones.")


class ManeuverTable(Execution, _Plan):
    """A burn that the filter knows of: an impulse, a finite burn, or months of low thrust."""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        """Refuse keys that belong to different kinds of burn."""
        given = tuple(key for key in _SIZE_KEYS if getattr(self, key) is not None)
        if given not in _WAYS_TO_SIZE:
            raise ValueError(
                "give delta_v_m_s (alone, with duration_s or with thrust_n), or thrust_n with direction and duration_s,"
                f" or thrust_table; found {' and '.join(given) or 'none'}"
            )
        has_engine = self.thrust_n or self.thrust_table
        if has_engine and not self.specific_impulse_s:
            raise ValueError("a thrust needs specific_impulse_s; add it")
        if has_engine and self.duration_s == 0:
            raise ValueError("a thrust needs time to act; make duration_s positive")
        if self.direction is not None and not any(self.direction):
            raise ValueError("direction is zero; point it along the thrust")
        if not (has_engine or self.duration_s) and (self.acceleration_psd_m2_s3 or self.detector_off):
            raise ValueError(
                "acceleration_psd_m2_s3 and detector_off need a finite burn; add duration_s, or remove them"
            )
        return self
