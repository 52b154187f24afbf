"""The scenario's tables for the filter and its recovery."""

from typing import Annotated, Literal

from pydantic import Field

from odkit.tables.base import Count, NonNegative, Positive, Table


class FilterTable(Table):
    """How the filter treats its measurements."""

    kind: Literal["ekf", "ukf", "batch"] = Field(
        "ekf",
        description="`ukf` is filterpy's, and `batch` is iterated least squares over the whole arc."
        " Both are for single runs, without fault recovery.",
    )
    update: Literal["straight", "along-orbit"] = Field(
        "along-orbit",
        description="`straight` is the textbook EKF."
        " `along-orbit` follows the orbit's curve, and so stays honest with [large errors](large-errors.md).",
    )
    gate_sigma: Positive = Field(5.0, description="Reject a residual beyond so many predicted sigmas.")
    cycle_sigma: Positive = Field(
        0.125, description="Hold a measurement back if its predicted sigma exceeds this share of a period."
    )
    causal: bool = Field(
        False,
        strict=True,
        description="Read faint exposures only against what was known by then, as a spacecraft must."
        " If false, a fit of the whole arc may lend them later photons.",
    )
    smooth: bool = Field(False, strict=True, description="Also run the RTS smoother in a single run.")
    max_iterations: Annotated[Count, Field(ge=1, le=1000)] = Field(30, description="The most that `batch` may take.")


class Recovery(Table):
    """The upsets that the filter looks for when its residuals stop fitting."""

    enabled: bool = Field(
        True, strict=True, description="If false, the filter only gates: it raises no noise and tests no fault."
    )
    burn_m_s: Positive = Field(10.0, description="The sigma of the largest unannounced burn.")
    clock_jump_s: Positive = Field(0.003, description="The sigma of the largest clock jump.")
    position_km: Positive = Field(300.0, description="The sigma of the largest error in the first position.")
    steps_at_s: list[NonNegative] = Field(
        [],
        max_length=1000,
        description="End a step of the flight at each of these times too, as a simulated burn or clock jump does."
        " Recovery's hypotheses take their noise step by step, so an exported run needs them.",
    )
