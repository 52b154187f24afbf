"""Whether the covariance is honest near bodies whose ephemeris and GM are uncertain, and what those states cost."""

import sys
import time
import warnings

import numpy as np

import odkit

RENDEZVOUS = odkit.load("asteroid-rendezvous")
SMALL = {
    "dynamics.body.1.gm_km3_s2": 4.9e-9,
    "dynamics.body.1.radius_km": 0.25,
    "dynamics.pressure": None,
    "maneuver": [],
    "camera.1.center_sigma_km": 0.01,
    "camera.1.sun_keep_out_deg": 0.0,
    "orbit.elements": None,
}
SLOW = {"orbit.position_km": [-1000.0, 60.0, 30.0], "orbit.velocity_km_s": [1e-3, 0.0, 0.0]}
FAST = {
    "orbit.position_km": [-5e6, 1000.0, 300.0],
    "orbit.velocity_km_s": [5.0, 0.0, 0.0],
    "camera.1.diameter_sigma_deg": None,
    "camera.1.sigma_deg": 1e-3,
}
ABOUT_SUN = {
    "orbit.center": "sun",
    "orbit.elements.center": "asteroid",
    "orbit.position_sigma_km": 10.0,
    "dynamics.third_bodies": [],
    "maneuver": [],
    "event.1.body": "asteroid",
    "output.center": "asteroid",
}
MARS = {"name": "mars", "position_sigma_km": 25.0, "gm_sigma": 1e-4}
MARS_CAPTURE = {
    "orbit.center": "sun",
    "orbit.elements": {
        "center": "mars",
        "semi_major_axis_km": -6000.0,
        "eccentricity": 1.9,
        "true_anomaly_deg": -120.0,
    },
    "orbit.position_sigma_km": 5.0,
    "dynamics": {"body": [MARS], "acceleration_psd_m2_s3": 1e-10},
    "maneuver": [{"at_s": 151_700, "delta_v_m_s": [-1300.0, 0.0, 0.0], "axes": "tnw", "about": "mars"}],
    "maneuver.1.magnitude_sigma": 1e-3,
    "event": [{"name": "arrival", "body": "mars", "cutoff_before_s": 43_200}],
    "camera": [],
    "observing": {"exposure_s": 3600, "instantaneous": True},
    "duration_s": 345_600,
    "output.center": "mars",
}
CASES = {
    "`asteroid-rendezvous`": {},
    "… with no diameters": {"camera.1.diameter_sigma_deg": None},
    "… written about the Sun, with no capture": ABOUT_SUN,
    "a body of 250 m, passed at 1 m/s": SMALL | SLOW,
    "the same, passed at 5 km/s": SMALL | FAST,
    "capture at a Mars known to 25 km, about the Sun, on pulsars alone": MARS_CAPTURE,
}


def row(name, scenario, trials):
    linear = odkit.lincov(scenario)
    flown = odkit.montecarlo(scenario, trials, workers=1, progress=False)
    prefix = "trajectory_" if scenario.output else ""
    offsets = [state for state in linear.state.values if "_offset_" in state and state.startswith(("asteroid", "mars"))]
    cells = [
        name,
        f"{flown.summary['nees_mean']:.1f} of {flown.summary['states']}",
        f"{flown.summary['events']['arrival']['b_plane_nees']:.2f}",
        f"{linear.dataset[f'{prefix}position_sigma_km'][-1]:.3g} / {flown.dataset[f'{prefix}position_rms_km'][-1]:.3g}",
        f"{np.linalg.norm(linear.sigma.sel(state=offsets)[-1]):.3g}"
        f" / {np.linalg.norm(flown.rms.sel(state=offsets)[-1]):.3g}",
        flown.summary["verdict"],
    ]
    return f"| {' | '.join(cells)} |  {flown.summary['explanation']}"


def seconds_of(scenario, trials):
    started = time.process_time()
    odkit.montecarlo(scenario, trials, workers=1, progress=False)
    return time.process_time() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("| | NEES at the end | B-plane NEES | about the body, km | its offset, km | verdict |")
    for case, changes in CASES.items():
        print(row(case, RENDEZVOUS.replace(changes), count), flush=True)
    exact = RENDEZVOUS.replace({"dynamics.body.1.position_sigma_km": None, "dynamics.body.1.gm_sigma": None})
    print(f"trials take {seconds_of(RENDEZVOUS, count) / seconds_of(exact, count):.2f} times as long as with it exact")
