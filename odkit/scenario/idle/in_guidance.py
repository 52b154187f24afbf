"""Keys of guidance that a job, or other keys, leave with nothing to do."""

from odkit.scenario.idle.rule import Job, Rules, idle

_OF_A_CORRECTION = ("cutoff_before_s", "waive_below_m_s", "law")


def _without_a_truth(job: Job) -> Rules:
    """Only a simulated flight leaves the nominal one."""
    if job.study == "navigator":
        yield idle("on a Navigator, which simulates no truth", "orbit", "dispersion")
    elif job.study == "coldstart":
        reason = "on a search, whose truth is drawn from its volume and flies its burns as planned"
        yield idle(reason, "orbit")
        yield idle(reason, "maneuver.*", "aim", *_OF_A_CORRECTION)
    elif not job.simulated:
        reason = "on a run that simulates no truth; use lincov or montecarlo, or give the run a trial"
        if job.study == "photons":
            reason = "on simulate_events along the nominal flight; give trial=0 for a true one"
        yield idle(reason, "orbit", "dispersion")
        yield from _of_corrections(job, reason)


def _of_corrections(job: Job, reason: str) -> Rules:
    """An aim that has a target still sets the nominal burn."""
    yield idle(reason, "maneuver.*", *_OF_A_CORRECTION)
    for number, table in enumerate(job.scenario.maneuver, start=1):
        if table.aim and not table.aim.has_target:
            yield idle(reason, f"maneuver.{number}", "aim")


def _unused(job: Job) -> Rules:
    scenario = job.scenario
    for number, table in enumerate(scenario.maneuver, start=1):
        if not table.is_guided:
            yield idle("on a burn with no aim or law", f"maneuver.{number}", *_OF_A_CORRECTION)
    named = {table.law for table in scenario.maneuver}
    for number, own in enumerate(scenario.own_law, start=1):
        if own.name not in named:
            yield idle(f'until a [[maneuver]] has law = "{own.name}"', f"own_law.{number}")
    if job.measured is not None and not job.measured:
        yield idle("where nothing is measured", "maneuver.*", "cutoff_before_s")


RULES = (_without_a_truth, _unused)
