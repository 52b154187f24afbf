from itertools import combinations

import erfa
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon
from sgp4.api import Satrec

import odkit
from odkit.errors import InputError
from odkit.io.tables.detector_files import read_area, read_outline
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.visibility import common_windows, outside_outline, windows_between
from odkit.mission.assembly import assemble
from odkit.mission.detector import catalogue_signal, head_of
from odkit.pulsars.catalogue import catalogue, lookup

pytestmark = pytest.mark.filterwarnings("ignore::odkit.errors.OdkitWarning")


def rates(name, **keys):
    return np.array(catalogue_signal(head_of(Detector(**keys)), lookup(name))[1:])


def station(**detector):
    return odkit.load("iss-sextant").replace({"duration_s": 43_200.0, "detector": detector, "pulsar.*.sigma_s": 1e-5})


def test_nicers_own_response_gives_the_catalogues_rates(shared):
    head = head_of(Detector(area_file=shared / "data/detector/nicer.arf"))
    for pulsar in catalogue():
        assert catalogue_signal(head, pulsar)[1:] == pytest.approx(
            [pulsar.pulsed_rate, pulsar.background_rate], rel=0.05
        )


@pytest.mark.parametrize("band", [(0.7, 1.5), (1.5, 3.0), (3.0, 8.0)])
def test_a_band_holds_the_share_of_the_crabs_photons_that_nicer_saw(shared, band):
    kev = fits.getdata(shared / "data/photons/nicer-crab/events.fits")["PI"] / 100
    seen = np.mean((kev >= band[0]) & (kev < band[1]))
    assert rates("Crab", band_kev=list(band)).sum() / rates("Crab").sum() == pytest.approx(seen, rel=0.15)


def test_the_backgrounds_parts_scale_apart():
    def background(**keys):
        return rates("B1937+21", **{"particle_per_s": 0.0} | keys)[1]

    assert background(particle_per_s=0.3, area_cm2=190.0) == pytest.approx(0.3 + background() / 10)
    narrow, wide, wider = (background(field_of_view_arcmin2=field) for field in (30.0, 330.0, 630.0))
    assert wider - wide == pytest.approx(wide - narrow) and wide > 5 * narrow
    assert rates("B1937+21", field_of_view_arcmin2=30.0, area_scale=0.5) == pytest.approx(rates("B1937+21") / 2)


def test_dead_time_loses_the_counts_that_a_simulated_counter_does():
    times, counted, ready = np.cumsum(np.random.default_rng(0).exponential(1 / rates("Crab").sum(), 100_000)), 0, 0.0
    for time in times.tolist():
        if time >= ready:
            counted, ready = counted + 1, time + 1e-4
    assert rates("Crab", dead_time_s=1e-4).sum() == pytest.approx(counted / times[-1], rel=0.01)


def test_a_preset_fills_only_what_is_left_out():
    assert rates("J0437-4715", preset="nicer") == pytest.approx(rates("J0437-4715"), rel=1e-5)
    small = head_of(Detector(preset="ninjasat", particle_per_s=2.0, area_scale=0.5))
    assert (small.peak_cm2, small.particle_per_s, small.band) == (16, 2, (2, 50))
    assert small.timestamp_sigma_s == pytest.approx(61e-6 / 12**0.5, rel=1e-3)


def test_a_hard_detector_ranks_soft_pulsars_last(cli):
    ranking = odkit.rank_pulsars(["J0437-4715", "B1821-24", "Crab"], detector="ninjasat")
    assert ranking.names == ["B0531+21", "B1821-24", "J0437-4715"]
    outcome = cli("pulsars", "--detector", "ninjasat")
    assert outcome.status == 0 and outcome.out.startswith("32 cm²")


def test_no_exposure_lies_in_the_anomaly(shared):
    outline = shared / "data/detector/nicer_saa_lonlat.txt"

    def seconds_inside(**detector):
        scenario = station(**detector)
        intervals = [interval for seen in assemble(scenario).plan for interval in seen.intervals]
        seconds = np.concatenate([np.arange(start + 5, end - 5, 10) for start, end in intervals])
        days = 2458066.75 + seconds / 86_400
        x, y, z = Satrec.twoline2rv(*scenario.orbit.tle).sgp4_array(days, 0 * days)[1].T
        longitude = (np.degrees(np.arctan2(y, x) - erfa.gmst82(days, 0.0)) + 180) % 360 - 180
        places = np.transpose([longitude, np.degrees(np.arctan2(z, np.hypot(x, y)))])
        return 10 * Polygon(np.loadtxt(outline)).contains_points(places).sum()

    assert seconds_inside(anomaly_file=outline) == 0 and seconds_inside() > 1000
    assert seconds_inside(preset="nicer") < 0.5 * seconds_inside()


def test_a_duty_cycle_is_spread_evenly_or_switches_off():
    assert rates("B1821-24", duty_cycle=0.25) == pytest.approx(rates("B1821-24") / 4)
    plan = assemble(station(duty_cycle=0.5, duty_period_s=10_000.0)).plan
    intervals = np.array([interval for seen in plan for interval in seen.intervals])
    assert len(plan) > 3 and (intervals[:, 1] - intervals[:, 0] // 10_000 * 10_000 <= 5000).all()


@pytest.mark.parametrize("schedule", ["round-robin", "optimal"])
def test_heads_observe_different_pulsars_at_once(schedule):
    one, two = (station(heads=heads).replace({"observing.schedule": schedule}) for heads in (1, 2))
    plan = assemble(two).plan
    spans = [(seen.channel, *interval) for seen in plan for interval in seen.intervals]
    together = [(a[0], b[0]) for a, b in combinations(spans, 2) if max(a[1], b[1]) < min(a[2], b[2])]
    assert together and all(first != second for first, second in together)
    assert max(sum(start <= time < end for _, start, end in spans) for _, time, _ in spans) == 2
    assert odkit.lincov(two).summary["late_position_rms_km"] < odkit.lincov(one).summary["late_position_rms_km"]


WINDOWS = st.lists(st.integers(0, 30), unique=True).map(
    lambda edges: np.reshape(sorted(edges)[: len(edges) // 2 * 2], (-1, 2))
)


@given(WINDOWS, WINDOWS)
def test_windows_intersect_as_sets_do(first, second):
    def covered(rows):
        return {time for time in np.arange(0.5, 30) if any(start < time < end for start, end in rows)}

    assert covered(common_windows(first, second)) == covered(first) & covered(second)
    assert covered(common_windows(first, windows_between(second))) == covered(first) - covered(second)


def test_an_outline_may_cross_the_seam_of_its_longitudes(tmp_path):
    (tmp_path / "box.txt").write_text("lon, lat\n300, -40\n20, -40\n20, 0\n300, 0\n")
    found = outside_outline(read_outline(tmp_path / "box.txt"), np.array([-10.0, 30.0, 180.0]), np.full(3, -10.0))
    assert found == pytest.approx([-10, 10, 120])


def test_a_table_reads_as_the_arf_does(shared, tmp_path):
    curve = read_area(shared / "data/detector/nicer.arf")
    np.savetxt(tmp_path / "area.csv", np.transpose(curve), delimiter=",", header="energy_keV,area_cm2", comments="")
    assert np.array_equal(read_area(tmp_path / "area.csv"), curve) and curve.cm2.max() == pytest.approx(1900, rel=0.002)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "200 10\n8000 10\n", "in keV"),
        ("a.txt", "energy (eV), area\n1 10\n8 10\n", "another unit"),
        ("a.txt", "1 2 10\n2 3 10\n", "line 1: each row must be two numbers"),
        ("a.txt", "100 1\n50 2\n", "must rise"),
        ("a.txt", "1 0\n2 0\n", "not all zero"),
        ("a.txt", "", "two or more rows|empty"),
        ("a.arf", "1 10\n2 10\n", "FITS"),
    ],
)
def test_a_bad_area_file_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*({message})"):
        read_area(tmp_path / name)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        ({"preset": "ninjasat", "area_cm2": 200.0}, "use area_scale"),
        ({"preset": "ninjasat", "band_kev": [0.3, 1.5]}, "band_kev: the detector has no area there"),
        ({"area_table": [[2.0, 5.0], [1.0, 5.0]]}, "area_table: the energies must rise"),
        ({"duty_cycle": 0.5, "duty_period_s": 1e-6}, "duty_period_s"),
    ],
)
def test_a_bad_detector_is_refused(detector, message):
    with pytest.raises(InputError, match=message):
        assemble(station(**detector))


def test_a_pulsar_outside_the_catalogue_needs_a_spectrum(shared, tmp_path):
    (tmp_path / "own.par").write_text("PSR J1234+5678\nRAJ 12:34:00\nDECJ 56:42:00\nF0 400\nPEPOCH 60000\n")
    own = {"name": "J1234+5678", "par": tmp_path / "own.par", "template": shared / "data/templates/Crab_profile.dat"}
    own |= {"pulsed_per_s": 4.0, "background_per_s": 1.0}
    scenario = station(area_table=[[1.0, 100.0], [2.0, 100.0]]).replace({"pulsar": [own]})
    with pytest.raises(InputError, match=r"pulsar\[1\].spectrum: this detector needs"):
        assemble(scenario)
    flat = scenario.replace({"pulsar.1.spectrum": {"photon_index": 0.0, "band_kev": [1.0, 1.5]}})
    assert assemble(flat).sources[0].signal.pulsed_rate == pytest.approx(4 * 100 / 1800)
