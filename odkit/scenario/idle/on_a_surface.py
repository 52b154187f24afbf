"""Keys that have nothing to do for a vehicle on a surface."""

from odkit.scenario.idle.rule import Idle, Job, Rules, idle
from odkit.scenario.schema import all_body_tables

_REASON = "on a vehicle on a [surface]"


def _motion(job: Job) -> Rules:
    """No force moves it, and its velocity is the ground's."""
    scenario = job.scenario
    if scenario.surface is None:
        return
    yield idle(_REASON, "truth", "velocity_sigma_km_s")
    if not scenario.spacecraft:  # which would take these for their own
        tables = all_body_tables(scenario)
        has_offset = any(table.name in (scenario.surface.body, "earth") and table.position_sigma_km for table in tables)
        sees_bodies = scenario.camera or has_offset
        forces = [key for key in type(scenario.dynamics).model_fields if key != "body" or not sees_bodies]
        yield idle(_REASON, "dynamics.body.*", "gm_sigma")
        yield idle(_REASON, "dynamics", *forces)
        yield idle(_REASON, "truth.dynamics", *(forces if has_offset else ()))
        yield Idle(_REASON, ("filter.update", "recovery.burn_m_s"))
    if not job.simulated or job.study == "navigator":
        yield idle("without a simulation", "surface", "true_walk_m2_s", "elevation_mask_deg")
    elif scenario.truth.oem:
        yield idle("on a truth that follows truth.oem", "surface", "true_walk_m2_s")


def _sky(job: Job) -> Rules:
    """Its own body hides the sky by the elevation mask alone."""
    scenario = job.scenario
    if scenario.surface is None or scenario.spacecraft:
        return
    body = scenario.surface.body
    yield idle(_REASON, "detector", "avoid_anomaly", "anomaly_file")
    if body != "earth":
        yield idle(_REASON, "detector", "moon_keep_out_deg")
    if body != "moon":  # from there, the key keeps the detector off the Earth's limb
        yield idle(f"{_REASON}; its horizon is surface.elevation_mask_deg", "detector", "limb_keep_out_deg")


def _mask(job: Job) -> Rules:
    scenario = job.scenario
    has_files = scenario.measurements.toas or scenario.measurements.events
    plans_pulsars = scenario.pulsar and scenario.observing.visibility and not has_files
    if not (plans_pulsars or scenario.station or scenario.camera or scenario.crosslink):
        yield idle("where no observation is planned by what is in view", "surface", "elevation_mask_deg")


RULES = (_motion, _sky, _mask)
