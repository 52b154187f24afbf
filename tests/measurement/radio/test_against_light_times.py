"""Whole runs on exact data, from scipy's two-body orbit, astropy's stations, and light times and phases solved here."""

import functools
import itertools
import warnings
from decimal import Decimal
from fractions import Fraction

import erfa
import numpy as np
import pytest
from astropy import coordinates, time, units
from astropy.utils import iers
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import odkit
from odkit import InputError, OdkitWarning
from odkit.io.ccsds.tdm_rows import read_tdm
from odkit.mission.assembly import assemble
from odkit.scenario.schema import validate

C = 299_792_458.0
GM = 398_600.4415e9
HIGH = np.array([-29_348e3, -3346e3, 5244e3, 374.0, -3279.0, 900.0])
LOW = np.array([-4_222_675.734, 3_643_993.51, 4_408_055.727, -3329.214, -6378.193, 2080.86])
PLACES = {"North": (40.0, 10.0), "South": (32.0, 14.0)}
LAST_S = 900.0
# The time, the frequency from then on (or None to go on from the last), and its rate. There is a step at 410 s.
RAMPS = [(0, 7_160_000_000, 40), (200, None, -900), (263, None, 1200), (410, 7_160_500_000, -300)]
PERFECT_CLOCK = {"bias_sigma_s": 0.0, "rate_sigma": 0.0, "jitter_sigma_per_s": 0.0, "noise": "none", "keeps": "TT"}
STEADY = [(0, 7_160_000_000, 0)]


@functools.cache
def bulletin_a():
    return iers.IERS_A.read(iers.IERS_A_FILE)


@functools.cache
def station(name):
    latitude, longitude = PLACES[name]
    place = coordinates.EarthLocation.from_geodetic(longitude * units.deg, latitude * units.deg, 100.0 * units.m)
    seconds = np.arange(-60.0, LAST_S + 61.0, 30.0)
    with iers.conf.set_temp("auto_download", False):
        when = (time.Time("2024-03-01T00:00:00", scale="utc") + seconds * units.s).utc
    rapid = bulletin_a()
    x, y, ut1 = (
        np.interp(when.mjd, rapid["MJD"].value, rapid[name].value) for name in ("PM_x_A", "PM_y_A", "UT1_UTC_A")
    )
    turned = when.jd2 + ut1 / 86_400
    rotation = erfa.c2t00b(when.tt.jd1, when.tt.jd2, when.jd1, turned, x * erfa.DAS2R, y * erfa.DAS2R)
    return CubicSpline(seconds, np.einsum("i,tij->tj", [axis.value for axis in place.geocentric], rotation))


class Sky:
    """An orbit with impulses {time: change} and steady pushes [(start, end, acceleration)]."""

    def __init__(self, state, impulses=None, pushes=()):
        impulses = impulses or {}
        self.edges = sorted({0.0, LAST_S, *impulses, *(edge for push in pushes for edge in push[:2])})
        self.arcs = []
        for start, end in itertools.pairwise(self.edges):
            state = state + np.r_[0.0, 0.0, 0.0, impulses.get(start, np.zeros(3))]
            thrust = sum((np.array(push) for first, last, push in pushes if first <= start < last), np.zeros(3))

            def motion(_, y, thrust=thrust):
                return np.r_[y[3:], thrust - GM * y[:3] / np.linalg.norm(y[:3]) ** 3]

            arc = solve_ivp(
                motion, (start, end), state, "DOP853", dense_output=True, rtol=1e-13, atol=1e-9, max_step=60
            )
            self.arcs.append(arc.sol)
            state = arc.y[:, -1]

    def state(self, seconds):
        return self.arcs[np.searchsorted(self.edges[1:-1], seconds, "right")](seconds)

    def down(self, received, receiver="North"):
        light = 0.0
        for _ in range(5):
            light = np.linalg.norm(self.state(received - light)[:3] - station(receiver)(received)) / C
        return light

    def round_trip(self, received, sender="North", receiver="North"):
        down = self.down(received, receiver)
        up = down
        for _ in range(5):
            up = np.linalg.norm(self.state(received - down)[:3] - station(sender)(received - down - up)) / C
        return down + up

    def count(self, start, length):
        return C / 2 * (self.round_trip(start + length) - self.round_trip(start)) / length


def cycles(ramps, until):
    """The transmitter's phase, in exact arithmetic."""
    phase = Fraction(0)
    frequency = None
    for (start, stated, rate), (end, _, _) in itertools.pairwise([*ramps, (10**9, None, 0)]):
        frequency = frequency if stated is None else stated
        length = min(max(Fraction(until) - start, 0), end - start)
        phase += frequency * length + Fraction(rate, 2) * length**2
        frequency += rate * (end - start)
    return phase


def segment(data, path="1,2,1", sender="North", **metadata):
    metadata = {"TIME_SYSTEM": "UTC", "PARTICIPANT_1": sender, "PARTICIPANT_2": "PROBE", "PATH": path} | metadata
    lines = ["META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP", "DATA_START"]
    for keyword, seconds, value in data:
        number = Decimal(Fraction(value).numerator) / Fraction(value).denominator
        lines.append(f"{keyword} = 2024-03-01T00:{int(seconds // 60):02}:{seconds % 60:09.6f} {number}")
    return "\n".join([*lines, "DATA_STOP\n"])


def table(ramps, index=1):
    frequencies = [(f"TRANSMIT_FREQ_{index}", start, stated) for start, stated, _ in ramps if stated]
    return frequencies + [(f"TRANSMIT_FREQ_RATE_{index}", start, rate) for start, _, rate in ramps]


@pytest.fixture
def scenario(tmp_path):
    def make(state, *segments, **changes):
        (tmp_path / "pass.tdm").write_text("CCSDS_TDM_VERS = 2.0\n" + "".join(segments))
        sigmas = {"height_m": 100.0, "range_sigma_m": 1.0, "range_rate_sigma_m_s": 1e-3, "troposphere": False}
        values = {
            "format": 1,
            "epoch": "2024-03-01T00:00:00 UTC",
            "orbit": {"position_km": (state[:3] / 1e3).tolist(), "velocity_km_s": (state[3:] / 1e3).tolist()},
            "dynamics": {"gravity_degree": 0, "third_bodies": []},
            "station": [{"name": n, "latitude_deg": a, "longitude_deg": b} | sigmas for n, (a, b) in PLACES.items()],
            "tracking": {"shapiro": False},
            "measurements": {"tdm": "pass.tdm"},
        }
        values["orbit"] |= {"position_sigma_km": 1e-9, "velocity_sigma_km_s": 1e-12}
        return validate(values | changes, "pass.toml", tmp_path)

    return make


def worst(result, count):
    assert result.summary["accepted"] == result.summary["measurements"] == count
    return np.abs(result.dataset.residual.values).max()


def counts(sky, starts, length=60.0):
    data = [("DOPPLER_INTEGRATED", start, sky.count(start, length) / 1e3) for start in starts]
    return segment(data, INTEGRATION_INTERVAL=length, INTEGRATION_REF="START")


PUSH = [-19.57, -2.23, 3.5]
EDGE_S = 300.0 - Sky(HIGH).down(300.0)  # when the signal that ends one count and starts the next is aboard


@pytest.mark.parametrize(
    "times", [[270.0], [300.0], [299.7], [EDGE_S], [round(EDGE_S, 6)], [EDGE_S - 1e-4], [250, 250.3]]
)
def test_a_count_holds_an_impulse(scenario, times):
    sky = Sky(HIGH, dict.fromkeys(times, PUSH))
    burns = [{"at_s": at_s, "delta_v_m_s": PUSH} for at_s in times]
    assert worst(odkit.run(scenario(HIGH, counts(sky, [180.0, 240.0, 300.0, 360.0]), maneuver=burns)), 4) < 3e-6


@pytest.mark.parametrize(("start", "length"), [(255.0, 20.0), (270.0, 70.0), (299.6, 0.5)])
def test_a_count_holds_the_ends_of_a_finite_burn(scenario, start, length):
    sky = Sky(HIGH, pushes=[(start, start + length, np.array(PUSH) / length)])
    burn = {"at_s": start, "delta_v_m_s": PUSH, "duration_s": length}
    assert worst(odkit.run(scenario(HIGH, counts(sky, [180.0, 240.0, 300.0, 360.0]), maneuver=[burn])), 4) < 1e-5


def test_a_count_holds_the_rows_of_a_thrust_table(scenario, tmp_path):
    (tmp_path / "thrust.csv").write_text("seconds,thrust_1_n,thrust_2_n,thrust_3_n\n0,1000,0,0\n13,-400,300,0\n")
    burn = {"at_s": 250.0, "duration_s": 31.0, "thrust_table": "thrust.csv", "mass_kg": 1e3, "specific_impulse_s": 1e9}
    sky = Sky(HIGH, pushes=[(250.0, 263.0, [1.0, 0.0, 0.0]), (263.0, 281.0, [-0.4, 0.3, 0.0])])
    assert worst(odkit.run(scenario(HIGH, counts(sky, [180.0, 240.0, 300.0]), maneuver=[burn])), 3) < 1e-5


def test_a_count_holds_an_impulse_when_the_first_orbit_is_far_off(scenario):
    """The signal then meets the impulse a millisecond from where the count was cut, which is worth 3 mm/s."""
    burn = [-200.0, 0.0, 0.0]
    far_off = HIGH + np.r_[300e3, 0, 0, 0, 0, 0]
    data = counts(Sky(HIGH, {270.0: burn}), [240.0])
    mission = assemble(scenario(far_off, data, maneuver=[{"at_s": 270, "delta_v_m_s": burn}]))
    sky = Sky(HIGH, {270.0: burn})
    steps = [step for step in mission.steps if hasattr(step, "weight")]
    values = [mission.system.observe(step, sky.state(step.seconds)[:, None])[0][0] for step in steps]
    assert np.dot(values, [step.weight for step in steps]) == pytest.approx(mission.plan[0].value, abs=3e-6)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_counts_in_a_finite_burn_warn_when_the_first_orbit_is_far_off(scenario):
    sky = Sky(HIGH, pushes=[(250.0, 290.0, [-10.0, 0.0, 0.0])])
    ranges = segment([("RANGE", t, C / 2e3 * sky.round_trip(t)) for t in (60.0, 120.0, 180.0)])
    burn = {"at_s": 250.0, "duration_s": 40.0, "delta_v_m_s": [-400.0, 0.0, 0.0]}
    for off_km in (1.0, 300.0):
        case = scenario(HIGH + np.r_[1e3 * off_km, 0, 0, 0, 0, 0], ranges, counts(sky, [240.0]), maneuver=[burn])
        said = " ".join(odkit.run(case.replace({"orbit.position_sigma_km": off_km})).summary["warnings"])
        assert ("strays so far" in said) == (off_km > 1.0)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_a_simulated_one_way_count_holds_a_jump_of_the_clock(scenario):
    passes = {"timetable": [{"station": "North", "start_s": 240.0, "duration_s": 60.0}], "kinds": ["one_way_doppler"]}
    changes = {"measurements": None, "duration_s": 600.0, "tracking": passes, "clock": PERFECT_CLOCK}
    case = scenario(HIGH).replace(changes)
    jump = {"kind": "clock-jump", "at_s": 270.0, "step_s": 1e-6}
    steady, jumped = (odkit.run(case.replace({"fault": faults})).dataset.measured.item() for faults in ([], [jump]))
    assert jumped - steady == pytest.approx(C * 1e-6 / 60, abs=1e-5)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize("key", ["maneuver", "fault"])
def test_a_simulated_count_holds_an_impulse(scenario, key):
    burn = {"at_s": 270.0, "delta_v_m_s": PUSH} | ({"kind": "burn"} if key == "fault" else {})
    passes = {"timetable": [{"station": "North", "start_s": 180.0, "duration_s": 240.0}], "interval_s": 60.0}
    changes = {"measurements": None, "duration_s": 600.0, key: [burn], "station.*.range_rate_sigma_m_s": 1e-9}
    changes |= {"tracking": passes | {"kinds": ["doppler"], "shapiro": False}, "recovery.enabled": False}
    data = odkit.run(scenario(HIGH).replace(changes)).dataset
    sky = Sky(HIGH, {270.0: PUSH})
    assert data.measured.values == pytest.approx([sky.count(start, 60.0) for start in (180, 240, 300, 360)], abs=3e-6)


STARTS = [100.0, 170.0, 240.0, 310.0, 380.0, 450.0]


def sent(sky, received, sender="North", delay_s=0.0, late_s=0.0):
    """When the signal left. ``delay_s`` is in all the equipment, and ``late_s`` of that is the receiver's."""
    return Fraction(received) - Fraction(sky.round_trip(received - late_s, sender) + delay_s)


def frequencies(sky, ramps, ratio=Fraction(880, 749), offset=0, **path):
    """Means over 60 s, tagged at their middles."""
    counted = (cycles(ramps, sent(sky, t + 60, **path)) - cycles(ramps, sent(sky, t, **path)) for t in STARTS)
    return [("RECEIVE_FREQ_1", t + 30, ratio * n / 60 - offset) for t, n in zip(STARTS, counted, strict=True)]


def range_units(sky, ramps, modulus, **path):
    counted = (cycles(ramps, t) - cycles(ramps, sent(sky, t, **path)) for t in [*STARTS, 263.001, 410.002])
    tags = [*STARTS, 263.001, 410.002]
    return sorted(("RANGE", t, Fraction(221, 1498) * n % modulus) for t, n in zip(tags, counted, strict=True))


MIDDLE = {"INTEGRATION_INTERVAL": 60, "INTEGRATION_REF": "MIDDLE"}


@pytest.mark.parametrize("ramps", [STEADY, RAMPS])
@pytest.mark.parametrize("state", [HIGH, LOW])
def test_received_frequencies(scenario, state, ramps, figure):
    sky = Sky(state)
    data = table(ramps) + frequencies(sky, ramps, offset=8_412_000_000)
    result = odkit.run(scenario(state, segment(data, FREQ_OFFSET=8_412_000_000, **MIDDLE)))
    assert worst(result, 6) < 2e-5
    if ramps is STEADY:
        assert result.dataset.measured.values == pytest.approx([sky.count(start, 60.0) for start in STARTS], abs=1e-6)
    if ramps is RAMPS:
        figure.limit(f"ramped-{'high' if state is HIGH else 'low'}", round_off=0.02, mm_s=1e3 * worst(result, 6))


def test_three_bands_and_three_ways_from_ramps_in_their_own_segment(scenario):
    sky = Sky(LOW)
    delays = {"TRANSMIT_DELAY_1": 7e-5, "RECEIVE_DELAY_1": 2e-5}
    three_way = {"path": "1,2,3", "sender": "South", "PARTICIPANT_3": "North"}
    south = [(0, 2_110_000_000, 500)]
    odd = {"TURNAROUND_NUMERATOR": 3360, "TURNAROUND_DENOMINATOR": 749}
    segments = [
        segment(frequencies(sky, RAMPS, delay_s=9e-5, late_s=2e-5), PARTICIPANT_2="PROBE_X", **MIDDLE, **delays),
        segment(frequencies(sky, RAMPS, Fraction(240, 749)), PARTICIPANT_2="PROBE-S", **MIDDLE),
        segment(frequencies(sky, RAMPS, Fraction(3360, 749)), **odd, **MIDDLE),
        segment(frequencies(sky, south, Fraction(240, 221), sender="South"), **three_way, **MIDDLE),
        segment(table(RAMPS)),
        segment(table(south), sender="South"),
    ]
    result = odkit.run(scenario(LOW, *segments))
    assert worst(result, 24) < 2e-5
    assert set(result.dataset.channel.values) == {"North_doppler", "South_North_three_way_doppler"}


@pytest.mark.parametrize("modulus", [2**20, 2**40])
@pytest.mark.parametrize(("ramps", "sender"), [(STEADY, "North"), (RAMPS, "North"), (RAMPS, "South")])
def test_range_units(scenario, ramps, sender, modulus):
    data = table(ramps) + range_units(Sky(HIGH), ramps, modulus, sender=sender, delay_s=3e-6)
    metadata = {"PARTICIPANT_3": "North", "RANGE_UNITS": "RU", "RANGE_MODULUS": modulus, "TRANSMIT_DELAY_1": 3e-6}
    assert worst(odkit.run(scenario(HIGH, segment(data, "1,2,3", sender, **metadata))), 8) < 2e-3


def test_ramped_data_correct_a_wrong_first_orbit(scenario):
    """The conversion leans on the first orbit, and what that gets wrong must not stay in the fit."""
    sky = Sky(LOW)
    segments = [segment(table(RAMPS), sender=name) for name in PLACES]
    for name in PLACES:
        path = {"path": "1,2,3", "sender": name, "PARTICIPANT_3": "North"}
        segments.append(segment(frequencies(sky, RAMPS, sender=name), **path, **MIDDLE))
        segments.append(segment(range_units(sky, RAMPS, 2**40, sender=name)[:-1], **path, RANGE_UNITS="RU"))
    wrong = LOW + np.array([8e3, -5e3, 6e3, 5.0, 8.0, -4.0])
    changes = {"orbit.position_sigma_km": 10.0, "orbit.velocity_sigma_km_s": 0.01, "filter.kind": "batch"}
    result = odkit.run(scenario(wrong, *segments).replace(changes))
    residuals = result.dataset.residual.values
    assert np.abs(residuals[result.dataset.residual_unit.values == "m/s"]).max() < 2e-5
    assert np.linalg.norm(1e3 * result.at(300.0).position_km - sky.state(300.0)[:3]) < 0.05


def test_a_frequency_with_no_count_is_instantaneous(scenario):
    sky = Sky(HIGH)
    changes = (cycles(RAMPS, sent(sky, t + 0.5)) - cycles(RAMPS, sent(sky, t - 0.5)) for t in STARTS)
    data = [("RECEIVE_FREQ", t, Fraction(880, 749) * n) for t, n in zip(STARTS, changes, strict=True)]
    assert worst(odkit.run(scenario(HIGH, segment(table(RAMPS) + data))), 6) < 1e-5


@pytest.mark.parametrize("uplink", ["phases", "ramps"])
def test_phase_counts(scenario, uplink):
    sky = Sky(LOW)
    ramps = RAMPS[:1] if uplink == "phases" else RAMPS
    up = [("TRANSMIT_PHASE_CT_1", t, 10**18 + cycles(ramps, t)) for t in range(0, 600, 50)]
    interpolation = {"INTERPOLATION": "HERMITE", "INTERPOLATION_DEGREE": 7}
    down = [
        ("RECEIVE_PHASE_CT_1", t, cycles(ramps, sent(sky, t)) * Fraction(880, 749) - 8 * 10**9 * int(t)) for t in STARTS
    ]
    segments = segment(up if uplink == "phases" else table(ramps), **interpolation), segment(down, FREQ_OFFSET=8e9)
    assert worst(odkit.run(scenario(LOW, *segments)), 5) < 2e-5


def test_a_drifting_beacon(scenario):
    sky = Sky(LOW)
    beacon = [(0, 2_250_000_000, 3)]

    def left(received):
        return cycles(beacon, Fraction(received) - Fraction(sky.down(received)))

    data = table(beacon, 2) + [("RECEIVE_FREQ_1", t + 30, (left(t + 60) - left(t)) / 60) for t in STARTS]
    assert worst(odkit.run(scenario(LOW, segment(data, "2,1", **MIDDLE), clock=PERFECT_CLOCK)), 6) < 2e-5


def test_a_ramp_received_aboard(scenario):
    sky = Sky(LOW)

    def left(received):
        light = 0.0
        for _ in range(5):
            light = np.linalg.norm(sky.state(received)[:3] - station("North")(received - light)) / C
        return cycles(RAMPS, Fraction(received) - Fraction(light))

    data = table(RAMPS) + [("RECEIVE_FREQ_2", t + 30, (left(t + 60) - left(t)) / 60) for t in STARTS]
    assert worst(odkit.run(scenario(LOW, segment(data, "1,2", **MIDDLE), clock=PERFECT_CLOCK)), 6) < 2e-5


def test_range_units_tagged_at_transmission(scenario):
    sky = Sky(LOW)
    data = table(RAMPS)
    for tag in STARTS:
        received = tag
        for _ in range(4):
            light = sky.round_trip(received)
            received = tag + light
        counted = cycles(RAMPS, Fraction(tag) + Fraction(light)) - cycles(RAMPS, tag)
        data.append(("RANGE", tag, counted * Fraction(221, 1498)))
    assert worst(odkit.run(scenario(LOW, segment(data, RANGE_UNITS="RU", TIMETAG_REF="TRANSMIT"))), 6) < 2e-3


def test_what_was_sent_before_the_first_ramp_is_left_out(scenario):
    late = [(100, 7_160_000_000, 40)]
    with pytest.warns(OdkitWarning, match="line 13: North_doppler .the transmitter's frequency is not given"):
        result = odkit.run(scenario(HIGH, segment(table(late) + frequencies(Sky(HIGH), late), **MIDDLE)))
    assert worst(result, 5) < 1e-5


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("rate", "delay_s"), [(-1e9, 0.0), (1e300, 0.0), (40, 1e20)])
def test_an_impossible_uplink_is_named(scenario, rate, delay_s):
    data = [*table([(0, 7_160_000_000, rate)]), ("RANGE", 100.0, 5), ("RECEIVE_FREQ_1", 100.0, 8_400_000_000)]
    with pytest.raises(InputError, match="frequency is not given"):
        assemble(scenario(HIGH, segment(data, RANGE_UNITS="RU", TRANSMIT_DELAY_1=delay_s, **MIDDLE)))


def test_a_wrong_turnaround_ratio_is_named(scenario):
    data = table(STEADY) + frequencies(Sky(HIGH), STEADY, Fraction(3360, 749))
    with pytest.raises(InputError, match=r"nothing that can be modelled: line 13 and 5 more: .* turnaround ratio"):
        odkit.run(scenario(HIGH, segment(data, **MIDDLE)))


def test_doppler_is_left_out_only_while_a_ramp_was_in_flight(scenario):
    """The ramp ends 0.1 s before the third count starts, which is within the round trip."""
    ramps = segment(table([(0, 7_160_000_000, 0), (200, None, 5), (239.9, None, 0)]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = odkit.run(scenario(HIGH, ramps, counts(Sky(HIGH), [100.0, 170.0, 240.0, 310.0])))
    assert result.dataset.tag_s.values.tolist() == [100.0, 310.0]
    assert ["the uplink is ramped" in str(warning.message) for warning in caught] == [True, True]


@pytest.mark.parametrize(("prior_km", "kind"), [(1e-3, "ekf"), (1.0, "ekf"), (10.0, "batch")])
def test_range_rates_that_are_derivatives_name_the_key(scenario, prior_km, kind):
    sky = Sky(LOW)
    tags = np.arange(100.0, 600.0, 20.0)
    rates = [(4 * sky.count(t - 0.25, 0.5) - sky.count(t - 0.5, 1.0)) / 3 for t in tags]
    data = [("DOPPLER_INSTANTANEOUS", t, rate / 1e3) for t, rate in zip(tags, rates, strict=True)]
    data += [("RANGE", t, C / 2e3 * sky.round_trip(t)) for t in tags]
    case = scenario(LOW, segment(data), filter={"kind": kind})
    case = case.replace({"orbit.position_sigma_km": prior_km, "orbit.velocity_sigma_km_s": prior_km / 1e3})
    with warnings.catch_warnings(action="ignore"):
        assert 'set tracking.range_rate = "derivative"' in " ".join(odkit.run(case).summary["warnings"])
        misplaced = odkit.run(case.replace({"tracking.range_rate": "derivative", "station.1.height_m": 400.0}))
    assert "tracking.range_rate" not in " ".join(misplaced.summary["warnings"])
    result = odkit.run(case.replace({"tracking.range_rate": "derivative"}))
    assert np.abs(result.dataset.residual.values[result.dataset.residual_unit.values == "m/s"]).max() < 2e-5


def test_ranges_whose_modulus_is_within_the_prior_name_it(scenario):
    sky = Sky(HIGH)
    data = [("RANGE", t, C / 2e3 * sky.round_trip(t) % 37.5) for t in np.arange(100.0, 700.0, 20.0)]
    case = scenario(HIGH, segment(data, RANGE_MODULUS=37.5)).replace({"orbit.position_sigma_km": 50.0})
    with pytest.warns(
        OdkitWarning, match=r"RANGE_MODULUS repeats them every 37.5 km .* within 4.69 km .the prior is 50 km"
    ):
        summary = odkit.run(case).summary
    assert "RANGE_MODULUS" in summary["explanation"]
    assert "cycles resolved" not in [decision["finding"] for decision in summary["decisions"]]
    assert "puls" not in summary["explanation"] + " ".join(summary["warnings"])


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_ramps_in_deep_space(tracked, tmp_path):
    """The round trips are the range model's, which test_models checks. The run is in TDB, and the file in UTC."""
    path = tmp_path / "pass.tdm"
    exact = {
        "orbit.position_sigma_km": 1e-9,
        "orbit.velocity_sigma_km_s": 1e-15,
        "dynamics.acceleration_psd_m2_s3": 0.0,
    }
    case = tracked("cruise", exact | {"measurements.tdm": path, "recovery.enabled": False})
    tags = np.arange(2700.0, 3400.0, 100.0)
    path.write_text(segment([("RANGE", t, 0) for t in tags], sender="Canberra"))
    round_trips = -2 * odkit.run(case).dataset.residual.values / C
    ramps = [(0, 7_160_000_000, 1), (int(tags[2] - round_trips[2]) + 20, None, -2), (2950, None, 3)]
    phases = [cycles(ramps, Fraction(t) - Fraction(light)) for t, light in zip(tags, round_trips, strict=True)]
    data = table(ramps) + [
        ("RECEIVE_PHASE_CT_1", t, n * Fraction(3344, 749)) for t, n in zip(tags, phases, strict=True)
    ]
    data += [
        ("RANGE", t, (cycles(ramps, t) - n) * Fraction(221, 1498) % 2**26) for t, n in zip(tags, phases, strict=True)
    ]
    path.write_text(segment(data, sender="Canberra", RANGE_UNITS="RU", RANGE_MODULUS=2**26))
    found = odkit.run(case).dataset
    misses = np.abs(found.residual.values)
    assert round_trips.min() > 500
    assert len(misses) == 13
    assert misses[found.residual_unit.values == "m"].max() < 1e-3
    assert misses[found.residual_unit.values == "m/s"].max() < 1e-5


@pytest.mark.parametrize("seed", range(10))
def test_the_mean_of_any_ramps_is_their_phase_over_the_time(tmp_path, seed):
    random = np.random.default_rng(seed)
    starts = [0, *sorted(random.choice(np.arange(1, 3000), 12, replace=False).tolist())]
    stepped = [start == 0 or random.random() < 0.3 for start in starts]
    frequencies = [7_160_000_000 + int(random.integers(10**6)) if step else None for step in stepped]
    ramps = list(zip(starts, frequencies, random.integers(-500, 500, 13).tolist(), strict=True))
    (tmp_path / "ramps.tdm").write_text(segment([*table(ramps), ("RECEIVE_FREQ_1", 0, 8_400_000_000)]))
    (transmitter,) = read_tdm(tmp_path / "ramps.tdm", ["North"])[0].meaning.carrier.transmitters
    for start, end in np.sort(random.uniform(0, 3500, (20, 2))).tolist():
        expected = (cycles(ramps, end) - cycles(ramps, start)) / (Fraction(end) - Fraction(start))
        assert transmitter.mean_frequency(start, end) == pytest.approx(float(expected), abs=1e-5, rel=0)
