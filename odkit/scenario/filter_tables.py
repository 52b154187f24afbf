"""The scenario's tables for the filter and its recovery."""

from typing import Annotated, Literal

from pydantic import Field

from odkit.tables.base import Count, NonNegative, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


class FilterTable(Table):
    """How the filter treats its measurements.

    The defaults give an extended Kalman filter with a gate and [fault recovery](explanations/recovery.md).
    """

    kind: Literal["ekf", "ukf", "batch"] = Field(
        "ekf",
        description="The estimator: odkit's extended Kalman filter, filterpy's unscented filter, or iterated least"
        " squares over the whole arc.",
        json_schema_extra=side_effects(
            "Only `run` flies the last two, and neither has fault recovery. `montecarlo` and a `Navigator` refuse"
            " both. `lincov` and `tune` refuse a batch fit, and use the EKF in place of the UKF with a warning. A"
            " batch fit rests on all the measurements at every time, and estimates considered states too."
        ),
    )
    update: Literal["straight", "along-orbit"] = Field(
        "along-orbit",
        description='How the EKF applies a correction. `"straight"` is the textbook EKF. `"along-orbit"` follows the'
        " curve of the orbit, which keeps the covariance honest when errors of tens of km bend round a low orbit.",
        json_schema_extra=side_effects(
            'With `"along-orbit"`, reported covariances include the second-order term of that curve, the budget has a'
            " line for it, and the first measurements after a wide prior get less weight. It has no effect on the UKF,"
            " on a known orbit or on a surface."
        ),
    )
    gate_sigma: Positive = Field(
        5.0,
        description="Reject a measurement whose residual is beyond this many predicted sigmas.",
        json_schema_extra=side_effects(
            "A batch fit edits its residuals at the same limit. A run in which most recent measurements go unused is"
            " called diverged. `lincov` has no gate, so widen this to compare it with `montecarlo` for a mistuned"
            " filter."
        ),
    )
    cycle_sigma: Positive = Field(
        0.125,
        description="Hold a TOA back if its predicted sigma exceeds this share of the pulse period, since it might"
        " then be put on the wrong cycle.",
        json_schema_extra=side_effects(
            "Held measurements go to recovery's search for the cycles, and are lost without it. The same limit holds"
            " back a range that has a modulus, drops a faint exposure whose phase is too uncertain, and constrains the"
            " optimal schedule. Above 0.5, the filter can no longer split a very wide estimate into a mixture."
        ),
    )
    causal: bool = Field(
        False,
        strict=True,
        description="Read each faint exposure only against what was known by then, as a spacecraft must. A faint"
        " exposure is too short to find its pulse alone, so it is read against a predicted phase. If this is false,"
        " that prediction may come from a fit of the whole arc, later photons included.",
        json_schema_extra=side_effects(
            "The default of false flatters early figures and the time to converge, and a result says when it has used"
            ' the whole arc. If true, a small detector gets larger sigmas, and may get the verdict "lost lock". The'
            " key changes nothing if no exposure is faint. A smoother, a batch fit and a cold start's search still"
            " look ahead."
        ),
    )
    smooth: bool = Field(
        False,
        strict=True,
        description="Also run the Rauch-Tung-Striebel smoother, which gives each time an estimate from all the"
        " measurements.",
        json_schema_extra=side_effects(
            "Only `run` does so. Its results gain smoothed variables beside the forward filter's. The smoother"
            " estimates considered states too, and does not reach back across a recovery from a fault. It is refused"
            " with the UKF, and where nothing is measured."
        ),
    )
    max_iterations: Annotated[Count, Field(ge=1, le=1000)] = Field(
        30,
        description="The most iterations that a batch fit may take.",
        json_schema_extra=side_effects(
            "A fit that has not converged by then says so in its verdict, and the command exits with status 3. It has"
            " no effect on any other `kind`."
        ),
    )


class Recovery(Table):
    """The upsets that the filter looks for when its residuals stop fitting.

    Recovery tries each kind of upset at the size given here, at a tenth of it and at a hundredth. These keys inject
    nothing; for that there is `[[fault]]`.
    """

    enabled: bool = Field(
        True,
        strict=True,
        description="If false, the filter only gates its measurements: it raises no noise level and tests for no"
        " fault.",
        json_schema_extra=side_effects(
            "Recovery is also what searches for lost cycles, and what splits a very wide estimate into a mixture, so a"
            " wide prior or a long outage may need it even with no fault. While it is on, it partly corrects a"
            " mistuned filter, so `montecarlo` can do better than `lincov` predicts."
        ),
    )
    burn_m_s: Positive = Field(
        10.0,
        description="The sigma of the largest unannounced burn to look for.",
        json_schema_extra=side_effects("It also caps the process noise that recovery may add."),
    )
    clock_jump_s: Positive = Field(
        0.003, description="The sigma of the largest jump of the clock to look for.", json_schema_extra=NO_SIDE_EFFECTS
    )
    position_km: Positive = Field(
        300.0,
        description="The sigma of the largest jump or first error of position to look for.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    steps_at_s: list[NonNegative] = Field(
        [],
        max_length=1000,
        description="Further times at which to end a step of the flight. An exported simulation lists the times of its"
        " burn and clock-jump faults here, so that its replay takes the same steps.",
        json_schema_extra=side_effects(
            "Recovery adds its noise step by step, so these times slightly change what it finds. They have no effect"
            " on a `Navigator`."
        ),
    )
