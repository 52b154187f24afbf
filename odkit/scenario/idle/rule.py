"""What a rule on idle keys is given, and what it gives back."""

from collections.abc import Iterator, Set
from typing import Literal, NamedTuple

from odkit.scenario.schema import Scenario

Study = Literal["run", "lincov", "montecarlo", "tune", "coldstart", "navigator", "photons"]
EXECUTION_ERRORS = ("magnitude_sigma", "pointing_sigma_deg", "fixed_sigma_m_s", "acceleration_psd_m2_s3")


class Job(NamedTuple):
    """One use of a scenario."""

    scenario: Scenario
    study: Study
    simulated: bool  # whether it draws its measurements, or takes them from files
    measured: Set[tuple[str, str]] | None  # each station and kind of measurement in its plan, if it has one


class Idle(NamedTuple):
    """Keys that cannot act, and why.

    A key is dotted, with rows numbered from 1, and ``*`` stands for any text. A table's name stands for all its keys.
    """

    reason: str
    keys: tuple[str, ...]


Rules = Iterator[Idle]


def idle(reason: str, table: str, *keys: str) -> Idle:
    """Some keys of one table, or the whole table if none is named."""
    return Idle(reason, tuple(f"{table}.{key}" for key in keys) or (table,))
