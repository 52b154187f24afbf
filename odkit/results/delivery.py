"""What a flight costs and where it ends up: its Δv, its dispersion from the nominal flight, and its delivery."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.b_plane import COMPONENTS, ellipse
from odkit.compiled import Flags, Floats
from odkit.dynamics.burn import Burn
from odkit.estimation.steps import Command
from odkit.guidance.aimed import AimedLaw
from odkit.guidance.aims import AXES
from odkit.guidance.law import BurnLaw
from odkit.mission.guidance.coast import approach_of
from odkit.mission.mapping import EventMapping
from odkit.mission.mission import Mission
from odkit.mission.motion.forces import finite_burns
from odkit.results import mapped
from odkit.results.orbit_figures import POSITION, Variables
from odkit.scenario.guided import reports_delivery
from odkit.scenario.schema import Scenario

PERCENTILES = (50, 90, 95, 99)  # in summaries
_CURVE = np.concatenate([[0.1, 0.3], np.arange(1.0, 99.0), [99.0, 99.4, 99.7, 99.9]])  # the percentiles in datasets
_ELLIPSE = ("delivery_major_km", "delivery_minor_km", "delivery_angle_deg")
_EVENT_FIGURES = ("b_plane_delivery_km", "b_r_delivery_km", "b_t_delivery_km", "position_delivery_km")


class Miss(NamedTuple):
    """Some true quantities less the nominal flight's, in the units of results."""

    samples: Floats  # (samples, quantities): the trials, or draws of the linear model
    mean_square: Floats  # (quantities, quantities)
    budget: Floats | None = None  # (sources, quantities): in linear analysis, the parts of its diagonal

    def rms(self, part: slice = slice(None)) -> float:
        """Give the RMS length of some of the quantities."""
        return float(np.sqrt(np.diag(self.mean_square)[part].sum()))


class Delivery(NamedTuple):
    """What a study finds. The burns are the guided ones, and an aim's quantities are in km."""

    delta_v: Floats  # (samples, burns, 3): as commanded, in m/s and ICRF axes
    fired: Flags  # (samples, burns): false where it was waived
    met: Flags  # likewise: false where the law could not meet its aim
    knowledge: Floats  # (burns, 3, 3): the mean square error of the aimed quantities, as predicted from the cut-off
    after_burns: Floats  # likewise: the mean square of the miss for which the truth is headed just after the burn
    dispersion_km: Floats  # the RMS of position at each row
    final: Miss  # of position
    events: dict[str, Miss]  # of each event's mapped vector
    sources: Sequence[str] = ()  # of the budgets
    burn_budget: Floats | None = None  # (burns, sources): the parts of each correction's mean square, in m²/s²
    doubt: str = ""  # why these figures cannot show that a requirement is met


def nominal_at_event(mission: Mission, mapping: EventMapping) -> Floats:
    """Give the mapped vector of the nominal flight."""
    state = np.zeros((mission.layout.size, 1))
    state[mission.orbit_rows.orbit, 0] = mission.reference.leaving[:, mapping.output.node]
    system = mission.system if mission.is_guided else mission.truth
    state = system.forecast(mapping.output, state).state[0]
    plane = approach_of(mapping, system).components(state)
    plane[COMPONENTS.index("time_of_flight")] += mapping.seconds
    return np.vstack([state[mission.orbit_rows.orbit] - mapping.origin, plane])[:, 0] / mapped.SI_PER_UNIT


class _Listed(NamedTuple):
    """One of all the burns that a flight commands."""

    burn: Burn
    law: BurnLaw | None
    number: int  # among the guided ones, if it is one
    sizes: Floats  # in each sample


def _listed(mission: Mission, delivery: Delivery) -> list[_Listed]:
    """List every burn in order of time: guided or not, and impulse or not."""
    samples = len(delivery.delta_v)
    first, last = mission.start.seconds, mission.samples.seconds[-1]
    finite = [Command(burn) for burn in finite_burns(mission.system.craft.propagator.model)]
    commands = [step for step in mission.steps + mission.tail if isinstance(step, Command)]
    commands += [command for command in finite if command.burn.end > first and command.seconds <= last]
    listed = []
    number = 0
    for burn, law in commands:
        sizes = np.linalg.norm(delivery.delta_v[:, number], axis=1) if law else np.full(samples, burn.size)
        listed.append(_Listed(burn, law, number, sizes))
        number += law is not None
    return sorted(listed, key=lambda one: one.burn.seconds)


def total_delta_v(mission: Mission, delivery: Delivery) -> Floats:
    """Give the sum of the sizes of all commanded burns, in each sample."""
    return sum((one.sizes for one in _listed(mission, delivery)), np.zeros(len(delivery.delta_v)))


def _statistics(sizes: Floats, is_one_flight: bool) -> dict[str, float]:
    if is_one_flight:
        return {"size_m_s": float(sizes[0])}
    values = np.percentile(sizes, PERCENTILES)
    percentiles = {f"p{percentile}_m_s": value for percentile, value in zip(PERCENTILES, values, strict=True)}
    return {"mean_m_s": float(sizes.mean()), "sigma_m_s": float(sizes.std()), **percentiles}


def _by_source(delivery: Delivery, parts: Floats) -> dict[str, float]:
    return {source: float(part) for source, part in zip(delivery.sources, parts, strict=True) if part}


def _burn_figures(mission: Mission, delivery: Delivery, one: _Listed, is_one_flight: bool) -> dict[str, Any]:
    """Give one burn's entry in the summary."""
    burn, law, number, sizes = one
    figures = {"at_s": burn.seconds, "time": (mission.frame.reading + burn.seconds).iso(), "guided": law is not None}
    figures |= {"planned_m_s": burn.size, **_statistics(sizes, is_one_flight)}
    if law is None:
        return figures
    figures["maneuver"] = burn.key
    figures["waived_share"] = 1 - delivery.fired[:, number].mean()
    figures["unmet"] = np.count_nonzero(~delivery.met[:, number])
    if is_one_flight:
        figures["delta_v_m_s"] = delivery.delta_v[0, number]
    if isinstance(law, AimedLaw):
        shown = slice(None) if law.event is None else slice(2)  # a B-plane's miss leaves out the time
        figures |= {"aim_s": law.aim_s, "event": law.event}
        figures["knowledge_km"] = np.sqrt(np.diag(delivery.knowledge[number])[shown].sum())
        figures["delivery_km"] = np.sqrt(np.diag(delivery.after_burns[number])[shown].sum())
    return figures


def _delta_v_figures(mission: Mission, delivery: Delivery, is_one_flight: bool) -> dict[str, Any]:
    listed = _listed(mission, delivery)
    total = total_delta_v(mission, delivery)
    figures: dict[str, Any] = {"total_m_s": total[0]} if is_one_flight else _statistics(total, False)
    figures["planned_m_s"] = sum(one.burn.size for one in listed)
    figures["unmet"] = np.count_nonzero(~delivery.met.all(axis=1))
    if delivery.burn_budget is not None:
        figures["budget_m2_s2"] = _by_source(delivery, delivery.burn_budget.sum(axis=0))
    return figures | {"burns": [_burn_figures(mission, delivery, one, is_one_flight) for one in listed]}


def _event_figures(delivery: Delivery, miss: Miss) -> dict[str, Any]:
    plane = miss.mean_square[mapped.PLANE, mapped.PLANE]
    figures = mapped.named_parts("delivery", np.sqrt(np.diag(miss.mean_square)))
    figures["b_plane_delivery_km"] = miss.rms(mapped.B_R_AND_B_T)
    figures |= dict(zip(_ELLIPSE, ellipse(plane), strict=True))
    has_plane = np.isfinite(plane).all()
    part = mapped.B_R_AND_B_T if has_plane else POSITION
    figures["undelivered"] = np.count_nonzero(~np.isfinite(miss.samples[:, part]).all(axis=1))
    if miss.budget is not None:
        figures["delivery_budget_km2"] = _by_source(delivery, miss.budget[:, part].sum(axis=1))
    return figures


def with_delivery(mission: Mission, delivery: Delivery, summary: dict[str, Any], is_one_flight: bool) -> dict[str, Any]:
    """Give a study's summary with the Δv and the dispersion, and with the delivery at each of its events."""
    added: dict[str, Any] = {
        "delta_v": _delta_v_figures(mission, delivery, is_one_flight),
        "final_dispersion_km": delivery.final.rms(),
    }
    if delivery.final.budget is not None:
        added["dispersion_budget_km2"] = _by_source(delivery, delivery.final.budget.sum(axis=1))
    if delivery.events:
        added["events"] = {
            name: known | _event_figures(delivery, delivery.events[name]) if known else known
            for name, known in summary["events"].items()
        }
    return summary | added


def _burn_variables(mission: Mission, delivery: Delivery, kind: str) -> Variables:
    """The guided burns, along the dimension ``burn``."""
    guided = [one for one in _listed(mission, delivery) if one.law]
    if not guided:
        return {}
    by_aim = "burn", "aim_row", "aim_column"
    found: Variables = {
        "aim_row": ("aim_row", list(AXES)),
        "aim_column": ("aim_column", list(AXES)),
        "burn_seconds": ("burn", [one.burn.seconds for one in guided]),
        "burn_knowledge_km2": (by_aim, delivery.knowledge),
        "burn_delivery_km2": (by_aim, delivery.after_burns),
    }
    if kind == "lincov":
        curves = [np.percentile(one.sizes, _CURVE) for one in guided]
        found["burn_percentile_m_s"] = ("burn", "delta_v_percentile"), np.array(curves)
        found["burn_budget_m2_s2"] = ("burn", "delivery_source"), delivery.burn_budget
        return found
    leading, samples = (("trial", "burn"), slice(None)) if kind == "montecarlo" else (("burn",), 0)
    found["icrf_axis"] = "icrf_axis", list("xyz")
    found["burn_delta_v_m_s"] = (*leading, "icrf_axis"), delivery.delta_v[samples]
    found["burn_waived"] = leading, ~delivery.fired[samples]
    found["burn_met"] = leading, delivery.met[samples]
    return found


def delivery_variables(mission: Mission, delivery: Delivery, kind: str, events: Sequence[mapped.Mapped]) -> Variables:
    """Give the variables that a study of this ``kind`` adds to its dataset."""
    total = total_delta_v(mission, delivery)
    found: Variables = {"dispersion_km": ("measurement", delivery.dispersion_km)}
    found |= _burn_variables(mission, delivery, kind)
    if kind != "run":
        found["delta_v_percentile"] = "delta_v_percentile", _CURVE
        found["delta_v_percentile_m_s"] = "delta_v_percentile", np.percentile(total, _CURVE)
    if kind == "montecarlo":
        found["delta_v_m_s"] = "trial", total
        found["final_dispersion_km"] = "trial", np.linalg.norm(delivery.final.samples, axis=1)
    if delivery.final.budget is not None:
        found["delivery_source"] = "delivery_source", list(delivery.sources)
        found["dispersion_budget_km2"] = "delivery_source", delivery.final.budget.sum(axis=1)
    misses = [delivery.events[event.mapping.name] for event in events]
    if misses:
        planes = [miss.mean_square[mapped.PLANE, mapped.PLANE] for miss in misses]
        found["b_plane_delivery"] = ("mapped", "b_row", "b_column"), np.array(planes)
    if misses and kind != "lincov":
        samples = np.array([miss.samples[:, mapped.PLANE] for miss in misses])
        is_run = kind == "run"
        dimensions = ("mapped", "b_component") if is_run else ("mapped", "trial", "b_component")
        found["b_plane_miss"] = dimensions, samples[:, 0] if is_run else samples
    return found


def swept_figures(scenario: Scenario) -> tuple[str, ...]:
    """Give the names under which a sweep keeps these figures."""
    if not reports_delivery(scenario):
        return ()
    at_events = (f"{table.name}_{figure}" for table in scenario.event for figure in _EVENT_FIGURES)
    of_delta_v = (f"delta_v_{name}_m_s" for name in ("mean", *(f"p{percentile}" for percentile in PERCENTILES)))
    return "final_dispersion_km", *of_delta_v, *at_events


def flattened(summary: dict[str, Any]) -> dict[str, Any]:
    """Give a summary's figures of Δv under those names."""
    return {f"delta_v_{name}": value for name, value in summary.get("delta_v", {}).items() if name.endswith("_m_s")}


def headline(summary: dict[str, Any]) -> dict[str, Any]:
    """Give the figures that a comparison shows, if the summary has them."""
    if "delta_v" not in summary:
        return {}
    of_delta_v = flattened(summary)
    figures = {name: of_delta_v.get(name) for name in ("delta_v_total_m_s", "delta_v_mean_m_s", "delta_v_p99_m_s")}
    figures["final_dispersion_km"] = summary["final_dispersion_km"]
    for name, event in summary.get("events", {}).items():
        figures |= {f"{name}_{figure}": (event or {}).get(figure) for figure in _EVENT_FIGURES}
    return figures
