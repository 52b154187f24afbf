"""Keys of the detector, the plan and the stations that other keys leave with nothing to do."""

from odkit.measurement.passes import has_pass_biases
from odkit.measurement.pulsar.detector import PRESETS
from odkit.scenario.idle.rule import Idle, Job, Rules, idle

_KEEP_OUTS = ("sun_keep_out_deg", "moon_keep_out_deg", "limb_keep_out_deg")
_ANOMALY = ("avoid_anomaly", "anomaly_file")
_POINTING = (*_KEEP_OUTS, *_ANOMALY, "belt", "field_of_regard", "duty_period_s", "heads", "slew_deg_s")
_SPECTRAL = ("area_file", "area_table", "band_kev", "field_of_view_arcmin2", "particle_per_s")
_SENSITIVITY = (*_SPECTRAL, "area_cm2", "area_scale", "dead_time_s", "background_scale", "time*")
_COUNTS = ("pulsed_per_s", "background_per_s", "spectrum")
_SIMULATED_PASSES = ("passes_per_week", "pass_s", "timetable", "interval_s", "count_s", "kinds", "sun_keep_out_deg")
_ON_THE_SKY = ("right_ascension", "declination")
_KEYS_OF_KINDS = {  # by what is measured, and the endings of those kinds' names
    ("range", ("range",)): ("range_sigma_m", "range_bias"),
    ("range rate", ("range_rate", "doppler")): ("range_rate_sigma_m_s", "range_rate_bias"),
    ("angle", ("azimuth", "elevation", *_ON_THE_SKY)): ("angle_sigma_deg", "angle_bias"),
    ("right ascension or declination", _ON_THE_SKY): ("astrometric",),
}


def _uses_photons(job: Job) -> bool:
    measurements = job.scenario.measurements
    return job.study == "photons" or bool(measurements.events) or measurements.level == "photon"


def _source_of_toas(job: Job) -> Rules:
    """TOAs from a file, from photons or from a simulation each leave some keys of the others idle."""
    scenario = job.scenario
    if not scenario.pulsar:
        yield Idle("with no [[pulsar]]", ("detector", "observing", "measurements.level"))
    # A pattern would also take the sigma_s of a pulsar's phase offset.
    fixed_sigmas = tuple(f"pulsar.{number + 1}.sigma_s" for number in range(len(scenario.pulsar)))
    if _uses_photons(job) and job.study != "lincov":
        yield Idle("on photons, which give their own sigmas", fixed_sigmas)
    if job.study == "photons":
        return
    if not (scenario.measurements.toas or scenario.measurements.events or scenario.measurements.tdm):
        yield idle("without a file of measurements", "measurements", "simulated")
    if scenario.measurements.toas:
        reason = "on the TOAs of a file, which have their own times and sigmas"
        yield Idle(reason, ("detector", "observing"))
        yield idle(reason, "pulsar.*", *_COUNTS)
        yield Idle(reason, fixed_sigmas)
    elif scenario.measurements.events:
        reason = "on event files, which have their own times and photons"
        yield idle(reason, "detector", *_POINTING)
        yield idle(reason, "observing", "schedule", "interval_s", "cadence", "instantaneous", "visibility")
        yield idle(reason, "observing", "minimize", "target_s", "timetable", "outage")
        yield idle(reason, "measurements", "level")
        if not job.simulated:
            reason = "on the photons of event files, but only on the count rates and profiles expected of faint ones"
            yield idle(reason, "detector", "area_cm2", "area_scale", "dead_time_s", "time*")


def _plan(job: Job) -> Rules:
    """Each kind of schedule has keys of its own."""
    observing = job.scenario.observing
    if observing.schedule == "timetable":
        reason = "with a timetable, which sets its own times and overlaps"
        yield idle(reason, "detector", "heads", "slew_deg_s")
        yield idle(reason, "observing", "exposure_s", "interval_s", "cadence")
    if observing.schedule != "optimal":
        yield idle('unless observing.schedule is "optimal"', "observing", "minimize", "target_s")
    if observing.instantaneous and job.study != "photons":
        yield idle("on instantaneous TOAs, which allow no time to slew", "detector", "slew_deg_s")
    if not observing.visibility:
        yield idle("while observing.visibility is false", "detector", *_KEEP_OUTS)


def _detector(job: Job) -> Rules:
    """Some keys of the detector only qualify another."""
    scenario = job.scenario
    detector = scenario.detector
    start = scenario.orbit or scenario.coldstart
    if start and start.center != "earth":
        yield idle("unless the orbit's center is the Earth", "detector", *_ANOMALY)
    if detector.avoid_anomaly is False:
        yield idle("while detector.avoid_anomaly is false", "detector", "anomaly_file")
    if detector.field_of_regard and detector.field_of_regard.axis == "anti-sun":
        yield idle("on the anti-sun axis", "detector.field_of_regard", "about")
    if detector.duty_cycle == 1:
        yield idle("while detector.duty_cycle is 1", "detector", "duty_period_s")
    preset = PRESETS.get(detector.preset or "", {})
    if not any(getattr(detector, key) is not None or key in preset for key in _SPECTRAL):
        yield idle("on a detector with NICER's own area curve, band and background", "pulsar.*", "spectrum")


def _fixed_sigmas(job: Job) -> Rules:
    """A sigma that is given replaces the one that the counts would give."""
    scenario = job.scenario
    if _uses_photons(job):
        return
    reason = "where a pulsar's sigma_s is given"
    for number, pulsar in enumerate(scenario.pulsar, start=1):
        if pulsar.sigma_s:
            yield idle(reason, f"pulsar.{number}", *_COUNTS, "template")
    if all(pulsar.sigma_s for pulsar in scenario.pulsar):
        yield idle(reason, "detector", *_SENSITIVITY)
        if not scenario.detector.duty_period_s:
            yield idle(reason, "detector", "duty_cycle")


def _pulsar_errors(job: Job) -> Rules:
    for number, pulsar in enumerate(job.scenario.pulsar, start=1):
        follows_the_mode = pulsar.red_noise and not pulsar.red_noise.mode
        if pulsar.errors == "none" and not follows_the_mode:
            yield idle('without errors = "published" or red noise', f"pulsar.{number}", "errors_mode")


def _stations(job: Job) -> Rules:
    """Passes come from a TDM, from a timetable or from a rate, and each way has keys of its own."""
    scenario = job.scenario
    gap_parts_other_passes = has_pass_biases(scenario)  # those of a camera or of fixes
    if not scenario.station and gap_parts_other_passes:
        other_keys = [key for key in type(scenario.tracking).model_fields if key != "pass_gap_s"]
        yield idle("with no [[station]]", "tracking", *other_keys)
    elif not scenario.station:
        yield idle("with no [[station]]", "tracking")
    if scenario.measurements.tdm:
        reason = "on a TDM, which has its own passes"
        yield idle(reason, "tracking", *_SIMULATED_PASSES)
        yield Idle(reason, ("station.*.elevation_mask_deg", "baseline.*.per_week"))
    else:
        if not gap_parts_other_passes:
            yield idle("without measurements.tdm", "tracking", "pass_gap_s")
        yield idle("without measurements.tdm", "tracking", "round_trip")
    if scenario.tracking.timetable:
        yield idle("with a timetable, which sets its own times and overlaps", "tracking", "pass_s")


def _kinds_not_measured(job: Job) -> Rules:
    """With a TDM, a station's sigmas wait for whichever kinds the file holds, and so are not named."""
    if job.measured is None:
        return
    scenario = job.scenario
    for number, station in enumerate(scenario.station, start=1):
        kinds = {kind for name, kind in job.measured if name == station.name}
        for (what, endings), keys in _KEYS_OF_KINDS.items():
            named = [key for key in keys if not (scenario.measurements.tdm and "sigma" in key)]
            if not any(kind.endswith(endings) for kind in kinds):
                yield idle(f"where the station measures no {what}", f"station.{number}", *named)
        for kind in station.sigma_scale.keys() - kinds:
            reason = f"where the station measures {', '.join(sorted(kinds)) or 'nothing'}"
            yield idle(reason, f"station.{number}.sigma_scale", kind)
    if not any(kind.endswith("range_rate") for _, kind in job.measured):
        yield idle("where no instantaneous range rate is measured", "tracking", "range_rate")
    if not any(kind.endswith("doppler") for _, kind in job.measured):
        yield idle("unless tracking.kinds has a Doppler count", "tracking", "count_s")


RULES = (_source_of_toas, _plan, _detector, _fixed_sigmas, _pulsar_errors, _stations, _kinds_not_measured)
