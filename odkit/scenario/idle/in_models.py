"""Keys of the orbit, the forces, the truth and the filter that other keys leave with nothing to do."""

from odkit.scenario.idle.rule import EXECUTION_ERRORS, Idle, Job, Rules, idle

_SIGMAS = ("position_sigma_km", "velocity_sigma_km_s")


def _filter(job: Job) -> Rules:
    """Each kind of filter has keys of its own."""
    scenario = job.scenario
    kind = scenario.filter.kind
    if kind != "batch":
        yield idle('unless filter.kind is "batch"', "filter", "max_iterations")
    if kind == "ukf" and job.study == "run":
        yield Idle("on the UKF, which has its own update and no fault recovery", ("filter.update", "recovery"))
    if kind == "batch":
        yield idle("on a batch fit, which has no fault recovery", "recovery", "enabled")
    elif not scenario.recovery.enabled:
        yield idle("while recovery.enabled is false", "recovery", "burn_m_s", "clock_jump_s", "position_km")


def _clock(job: Job) -> Rules:
    if job.scenario.clock is None:
        yield Idle("with no [clock]", ("truth.clock", "recovery.clock_jump_s"))


def _known_orbit(job: Job) -> Rules:
    orbit = job.scenario.orbit
    if orbit is None or not orbit.known:
        return
    reason = "on a known orbit"
    yield idle(reason, "orbit", *_SIGMAS, "sigma_axes", "burn_errors")
    yield idle(reason, "truth", *_SIGMAS)
    yield idle(reason, "maneuver.*", *EXECUTION_ERRORS)
    yield idle(reason, "filter", "update")


def _truth(job: Job) -> Rules:
    """The truth shares some things with the filter, and one that follows a file has no forces."""
    scenario = job.scenario
    if scenario.truth.oem:
        yield idle("on a truth that follows truth.oem", "truth", "dynamics")
    yield idle("in the truth, since it is the filter's choice; give it under [dynamics]", "truth.dynamics", "*.mode")
    drags = scenario.dynamics.drag, scenario.truth.dynamics.drag
    correlation_times = {drag.density_error.time_s for drag in drags if drag and drag.density_error}
    if len(correlation_times) > 1:
        yield idle(
            "in the truth, which shares the filter's correlation time", "truth.dynamics.drag.density_error.time_s"
        )


def _small_bodies(job: Job) -> Rules:
    believed = {body.name: body for body in job.scenario.dynamics.body}
    for number, body in enumerate(job.scenario.truth.dynamics.body or (), start=1):
        for key in ("spk", "naif_id"):
            if getattr(body, key) != getattr(believed.get(body.name, body), key):
                reason = "in the truth, which shares the filter's path for a body of that name; give it another name"
                yield idle(reason, f"truth.dynamics.body.{number}", key)


def _uncertain_bodies(job: Job) -> Rules:
    scenario = job.scenario
    for number, body in enumerate(scenario.dynamics.body, start=1):
        if not (body.position_sigma_km or body.gm_sigma):
            yield idle("without position_sigma_km or gm_sigma", f"dynamics.body.{number}", "mode")
    if scenario.orbit and scenario.orbit.known:
        yield idle("on a known orbit", "dynamics.body.*", "gm_sigma")


def _burns(job: Job) -> Rules:
    scenario = job.scenario
    for number, burn in enumerate(scenario.maneuver, start=1):
        if burn.axes == "inertial":
            yield idle("on a burn in inertial axes", f"maneuver.{number}", "about")
    has_opm = scenario.orbit and scenario.orbit.opm
    if not (has_opm or any(burn.thrust_n or burn.thrust_table or burn.dry_mass_kg for burn in scenario.maneuver)):
        yield idle("unless a burn has a thrust or a dry mass", "maneuver.*", "mass_kg", "specific_impulse_s")


RULES = (_filter, _clock, _known_orbit, _truth, _small_bodies, _uncertain_bodies, _burns)
