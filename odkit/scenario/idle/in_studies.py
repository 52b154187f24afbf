"""Keys that one study has no use for, though another has."""

from odkit.scenario.idle.rule import EXECUTION_ERRORS, Idle, Job, Rules, idle

_SEEN_IN_THE_SIGMAS = ("fade", "flare")  # the faults that change what lincov takes for the noise


def _lincov(job: Job) -> Rules:
    """Linear analysis draws nothing, so it has no residuals and no photons."""
    if job.study != "lincov":
        return
    yield idle('on linear covariance analysis, which runs the EKF; only run flies "ukf"', "filter", "kind")
    reason = "on linear covariance analysis, which has no residuals; use montecarlo"
    yield idle(reason, "filter", "gate_sigma")
    yield idle(reason, "recovery")
    for number, fault in enumerate(job.scenario.fault, start=1):
        if fault.kind not in _SEEN_IN_THE_SIGMAS:
            yield idle(reason, f"fault.{number}")
    reason = "on linear covariance analysis, which takes each exposure at its expected sigma; use montecarlo"
    yield idle(reason, "measurements", "level", "events.*.min_kev", "events.*.max_kev")


def _single_run(job: Job) -> Rules:
    if job.study in ("lincov", "montecarlo", "tune", "navigator"):
        yield idle("here, since only run has a smoother", "filter", "smooth")


def _tune(job: Job) -> Rules:
    if job.study != "tune":
        return
    yield idle('on tuning, which runs the EKF; only run flies "ukf"', "filter", "kind")
    if not job.scenario.requirement:  # or else the tuned scenario is flown, to judge them
        yield Idle("on tuning, which fits the residuals of the plain filter", ("recovery", "output", "event"))


def _navigator(job: Job) -> Rules:
    if job.study == "navigator":
        yield idle("on a Navigator, which steps from one measurement to the next", "recovery", "steps_at_s")
        aimed_at = {table.aim.event for table in job.scenario.maneuver if table.aim}
        events = [f"event.{row}" for row, table in enumerate(job.scenario.event, start=1) if table.name not in aimed_at]
        unused = ("event",) if len(events) == len(job.scenario.event) else (*events, "event.*.cutoff_*")
        yield Idle("on a Navigator, which knows no end of its flight; use run or lincov", (*unused, "requirement"))
        yield idle("on a Navigator, which takes half the round trip; halve the values", "tracking", "round_trip")


def _cold_start(job: Job) -> Rules:
    if job.study == "coldstart":
        yield Idle("on a search, which ends at its fix; use run", ("output", "event", "requirement", "recovery"))
    if job.scenario.orbit and job.study not in ("coldstart", "photons"):
        yield idle("on a flight that starts from [orbit]; remove that to start from the search", "coldstart")


def _unmeasured(job: Job) -> Rules:
    """With no measurements the sensors and the update have no work, and a plain run has no truth."""
    if job.measured is None or job.measured:
        return
    reason = "where nothing is measured; add a [[pulsar]] or another sensor"
    yield Idle(reason, ("detector", "observing", "tracking", "recovery", "event.*.cutoff_*"))
    yield idle(reason, "filter", "update", "gate_sigma", "cycle_sigma")
    if not job.simulated:
        reason = "on a run with no measurements, which simulates no truth; use montecarlo, or give the run a trial"
        yield idle(reason, "fault")
        yield from _of_a_simulation(reason)


def _of_a_simulation(reason: str) -> Rules:
    yield idle(reason, "truth", "position_sigma_km", "velocity_sigma_km_s", "dynamics", "clock")
    yield Idle(reason, ("*.true_sigma*", "*.true_scale", "seed"))


def _real_data(job: Job) -> Rules:
    if not job.simulated and job.study != "photons":
        yield from _of_a_simulation("on real measurements, but only on simulated ones")


def _photons(job: Job) -> Rules:
    """An event file that simulates no truth is drawn along the nominal flight, where every random error is zero."""
    if job.study != "photons" or job.simulated:
        return
    reason = "on simulate_events along the nominal flight, which has no errors; give trial=0 for a true one"
    yield idle(reason, "fault")
    yield idle(reason, "pulsar.*", "errors", "red_noise", "phase_offset", "timing_noise", "direction")
    yield idle(reason, "clock", "bias_s", "rate", "jitter_per_s", "noise")
    yield idle(reason, "truth", "clock")
    for table in ("dynamics", "truth.dynamics"):
        yield idle(reason, table, "acceleration_psd_m2_s3", "markov", "*.scale", "drag.density_error")
    yield idle(reason, "maneuver.*", *EXECUTION_ERRORS)


RULES = (_photons, _unmeasured, _lincov, _single_run, _tune, _navigator, _cold_start, _real_data)
