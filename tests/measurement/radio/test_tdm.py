import contextlib
import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import odkit
from odkit import InputError, OdkitWarning
from odkit.astro.constants import C
from odkit.io.ccsds.tdm import read_segments
from odkit.io.ccsds.tdm_rows import read_tdm
from odkit.measurement.radio.light_time import RECEIVES, TRANSMITS
from odkit.mission.assembly import assemble

STAMP = "2024-03-01T06:00:00"
USUAL = {"TIME_SYSTEM": "UTC", "PARTICIPANT_1": "Madrid", "PARTICIPANT_2": "CRAFT", "PATH": "1,2,1"}
RADEC = {"ANGLE_TYPE": "RADEC", "REFERENCE_FRAME": "ICRF"}
UPLINK = "TRANSMIT_FREQ_1 7.2e9"


def segment(*data, **metadata):
    lines = [f"{key} = {value}" for key, value in (USUAL | metadata).items() if value]
    data = [line if "=" in line else line.replace(" ", f" = {STAMP} ", 1) for line in data]
    return "\n".join(["META_START", *lines, "META_STOP", "DATA_START", *data, "DATA_STOP", ""])


@pytest.fixture
def file(tmp_path):
    def write(*segments):
        (path := tmp_path / "pass.tdm").write_text("CCSDS_TDM_VERS = 2.0\n" + "".join(segments))
        return path

    return write


@pytest.mark.parametrize(
    ("name", "segments", "count"),
    [("2.txt", 1, 7), ("4.txt", 1, 20), ("8.txt", 2, 21), ("8.xml", 2, 21), ("AllKeywordsSingleDiff.xml", 1, 47)],
)
def test_the_standards_examples_count_as_in_orekit(shared, name, segments, count):
    found = read_segments(shared / "data" / "tracking" / f"TDMExample{name}")
    assert (len(found), sum(len(one.data) for one in found)) == (segments, count)


def test_the_standards_frequencies_and_range_units_are_read(shared):
    folder = shared / "data" / "tracking"
    rows = read_tdm(folder / "TDMExample2.txt", ["DSS-25"])
    assert [row.meaning.kind for row in rows] == ["one_way_doppler"] * 6
    assert rows[0].value == pytest.approx(32_021_035_200.0 - 409.2735, abs=1e-5)
    with pytest.warns(OdkitWarning, match=r"left out: line 31 and 4 more: PR_N0 \(not modelled\)$"):
        rows = read_tdm(folder / "TDMExample4.txt", ["DSS-24"])
    assert [(row.meaning.unit, row.meaning.carrier.ratio) for row in rows] == [("RU", 221 / 1498)] * 5


def test_kvn_and_xml_mean_the_same(shared):
    found = []
    for suffix in ("txt", "xml"):
        with pytest.warns(OdkitWarning, match="ANGLE_TYPE = XSYE is not modelled"):
            rows = read_tdm(shared / "data" / "tracking" / f"TDMExample8.{suffix}", ["HBSTK", "WHM1"])
        found.append([(row.meaning.kind, row.time, row.value) for row in rows])
    assert found[0] == found[1]
    assert len(found[0]) == 15


@pytest.mark.parametrize(
    ("datum", "metadata", "value", "expected"),
    [
        ("RANGE 2", {"RANGE_UNITS": "s", "RANGE_MODULUS": "4"}, 2 * C, {"modulus": 4 * C}),
        ("RANGE 7 [km]", {"CORRECTION_RANGE": "-2", "CORRECTIONS_APPLIED": "NO"}, 5000, {"modulus": math.inf}),
        ("RANGE 7", {"CORRECTION_RANGE": "-2", "CORRECTIONS_APPLIED": "YES"}, 7000, {}),
        ("RANGE 7", {"RECEIVE_DELAY_1": "1e-6", "TRANSMIT_DELAY_2": "3e-6"}, 7000 - 2e-6 * C, {"shift_s": -1e-6}),
        ("RANGE 7", {"TIMETAG_REF": "TRANSMIT"}, 7000, {"sign": TRANSMITS, "aboard": False}),
        ("RANGE 7", {"PARTICIPANT_1": "CRAFT", "PARTICIPANT_2": "MADRID", "PATH": "2,1,2"}, 7000, {"kind": "range"}),
        ("RANGE 7", {"PATH": "2,1"}, 7000, {"kind": "one_way_range", "sign": RECEIVES, "aboard": False}),
        ("RANGE 7", {"PATH": "1,2"}, 7000, {"kind": "one_way_range", "sign": TRANSMITS, "aboard": True}),
        ("RANGE 7", {"PATH": "2,1", "TIMETAG_REF": "TRANSMIT"}, 7000, {"sign": RECEIVES, "aboard": True}),
        ("DOPPLER_INTEGRATED 1", {"INTEGRATION_INTERVAL": 60, "INTEGRATION_REF": "END"}, 1000, {"shift_s": -60}),
        ("DOPPLER_INTEGRATED 1", {"INTEGRATION_INTERVAL": 60, "INTEGRATION_REF": "MIDDLE"}, 1000, {"shift_s": -30}),
        ("ANGLE_2 90", {"ANGLE_TYPE": "RADEC", "REFERENCE_FRAME": "EME2000"}, math.pi / 2, {"equinox": True}),
        ("ANGLE_1 180", {"ANGLE_TYPE": "AZEL", "PATH": ""}, math.pi, {"kind": "azimuth"}),
    ],
)
def test_metadata_are_honoured(file, datum, metadata, value, expected):
    (row,) = read_tdm(file(segment(datum, **metadata)), ["Madrid"])
    assert row.value == pytest.approx(value)
    assert {key: getattr(row.meaning, key) for key in expected} == expected


@pytest.mark.parametrize(
    ("data", "metadata", "said"),
    [
        (["DOPPLER_INSTANTANEOUS 1", "TRANSMIT_FREQ_RATE_1 0.6"], {}, r"DOPPLER_INSTANTANEOUS \(the uplink is ramped"),
        (["RANGE 9"], {"PATH": "1,2,3", "PARTICIPANT_3": "Canberra"}, "three-way"),
        (["ANGLE_2 -20"], {"ANGLE_TYPE": "AZEL"}, "line 10: ANGLE_2 .the elevation is below the horizon"),
        (["ANGLE_1 9"], {"ANGLE_TYPE": "RADEC", "REFERENCE_FRAME": "ITRF2000"}, "ITRF2000 is not modelled"),
        (["RANGE 7"], {}, "repeats of earlier lines"),
        (["RANGE 8"], {}, "line 18: RANGE .another line measures the same at this time"),
        (["RANGE 9"], {"PATH": "1,2,3,2,1", "PARTICIPANT_3": "RELAY"}, "relayed paths"),
        (["ANGLE_1 9"], RADEC | {"PATH": "1,2"}, "taken aboard, .* write PATH = 2,1"),
        (["ANGLE_1 9"], RADEC | {"PATH": "2,1,2"}, "taken aboard"),
        (["RECEIVE_FREQ_1 8.4e9"], {}, "needs the frequency that Madrid sent; add TRANSMIT_FREQ_1"),
        (["RANGE 9"], {"RANGE_UNITS": "RU"}, "add TRANSMIT_FREQ_1"),
        (["RANGE 9", "TRANSMIT_FREQ_1 4e8"], {"RANGE_UNITS": "RU"}, "only for S, X and Ka"),
        (["RANGE 9", UPLINK], {"RANGE_UNITS": "RU", "RANGE_MODE": "CONSTANT"}, "coherent"),
        (["RECEIVE_FREQ_1 -409.3", UPLINK], {}, "check FREQ_OFFSET"),
        (["RECEIVE_FREQ_1 8.4e9", UPLINK], {"TIMETAG_REF": "TRANSMIT"}, "tagged at transmission"),
        (["RECEIVE_PHASE_CT_1 8.4e9", UPLINK], {"TURNAROUND_NUMERATOR": 1, "TURNAROUND_DENOMINATOR": 1}, "alone"),
        (["RECEIVE_FREQ_1 8.4e9", UPLINK], {"INTEGRATION_INTERVAL": 60}, "need INTEGRATION_REF"),
        (["RECEIVE_FREQ_1 8.4e9", UPLINK], {"PARTICIPANT_1": "Perth"}, "'Perth' has no"),
        (["DOPPLER_COUNT 9"], {}, "neither its sign nor its reference"),
    ],
)
def test_what_cannot_be_modelled_is_left_out_by_name(file, data, metadata, said):
    with pytest.warns(OdkitWarning, match=said):
        assert len(read_tdm(file(segment(*data, **metadata), segment("RANGE 7")), ["Madrid"])) == 1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (segment("RANGE 7", PARTICIPANT_1="Madird"), "line 4: the station 'Madird' has no .* did you mean Madrid"),
        (segment("RANGE 7", PARTICIPANT_1="Perth", PATH="2,1"), "line 4: the station 'Perth'"),
        (segment("ANGLE_1 7", ANGLE_TYPE="AZEL"), "line 10: this measurement has no sigma; .* angle_sigma_deg"),
        (segment("RANGE 7", PATH="2,1"), r"line 9: one-way data see the onboard clock; add a \[clock\]"),
        (segment("RANGE 7", RANGE_MODULOS="4"), "line 7: .* did you mean RANGE_MODULUS"),
        (segment("RANGE 7", TIME_SYSTEM="SCLK"), "line 3: TIME_SYSTEM cannot be 'SCLK'"),
        (segment("RANGE 7", CORRECTION_RANGE="1"), "need CORRECTIONS_APPLIED"),
        (segment("DOPPLER_INTEGRATED 7"), "line 2: .* need INTEGRATION_INTERVAL"),
        (segment("RANGE 7,5"), "line 9: cannot read '7,5'"),
        (segment("RANGE 7 [m]"), "line 9: this value is in m"),
        (segment("RANGE 7", "RANGE 8"), "line 10: .* line 9, and another value"),
        (segment("RANGE = 2023-03-01T06:00:00 7"), "line 9: this measurement is before the epoch"),
        (segment("RANGE 7").removesuffix("DATA_STOP\n"), "line 9: the file ends with no DATA_STOP"),
        (segment("RANGE 7") + segment("RANGE 7", PARTICIPANT_2="OTHER"), "line 14: this segment tracks 'OTHER'"),
    ],
)
def test_a_refusal_names_the_line(tracked, file, text, said):
    with pytest.raises(InputError, match=f"pass.tdm: .*{said}"):
        assemble(tracked("high", {"measurements.tdm": file(text)}))


@pytest.mark.parametrize("key", ["RECEIVE_BAND", "TRANSMIT_BAND", "PARTICIPANT_2"])
@pytest.mark.parametrize(("keyword", "metadata"), [("RANGE", {}), ("DOPPLER_INSTANTANEOUS", {}), ("ANGLE_1", RADEC)])
def test_two_bands_at_one_time_are_both_used(file, key, keyword, metadata):
    prefix = "CRAFT_" if key == "PARTICIPANT_2" else ""
    bands = (segment(f"{keyword} {value}", **{key: prefix + band}, **metadata) for band, value in (("S", 7), ("X", 8)))
    with warnings.catch_warnings(action="error"):
        assert len(read_tdm(file(*bands), ["Madrid"])) == 2


def test_one_count_given_as_doppler_and_as_frequency_is_used_once(file):
    text = segment(
        "DOPPLER_INTEGRATED 1", "RECEIVE_FREQ_1 8.4e9", UPLINK, INTEGRATION_INTERVAL=60, INTEGRATION_REF="END"
    )
    with pytest.warns(OdkitWarning, match=r"RECEIVE_FREQ_1 .another line measures the same"):
        (row,) = read_tdm(file(text), ["Madrid"])
    assert row.meaning.unit == "km/s"


def test_azimuth_on_an_uplink_is_the_stations_with_a_warning(file):
    with pytest.warns(OdkitWarning, match="line 6: this PATH ends aboard"):
        (row,) = read_tdm(file(segment("ANGLE_1 9", ANGLE_TYPE="AZEL", PATH="1,2")), ["Madrid"])
    assert row.meaning.kind == "azimuth"


@pytest.mark.parametrize(
    ("ramp", "doppler"),
    [
        ({}, {"PATH": "2,1"}),
        ({"PARTICIPANT_1": "Canberra"}, {}),
        ({"TRANSMIT_BAND": "X"}, {"TRANSMIT_BAND": "S"}),
    ],
)
def test_a_ramp_on_another_signal_leaves_doppler_alone(file, ramp, doppler):
    path = file(segment(UPLINK, "TRANSMIT_FREQ_RATE_1 5", **ramp), segment("DOPPLER_INSTANTANEOUS 1", **doppler))
    (row,) = read_tdm(path, ["Madrid", "Canberra"])
    assert row.meaning.carrier is None


def test_frequencies_that_the_scenario_cannot_take_do_not_stop_its_ranges(tracked, file):
    path = file(segment("RANGE 7"), segment("TRANSMIT_FREQ_2 8.4e9", "RECEIVE_FREQ_1 8.4e9", PATH="2,1"))
    with pytest.warns(OdkitWarning, match=r"line 19: one way doppler \(one-way data see the onboard clock; add"):
        assert len(assemble(tracked("high", {"measurements.tdm": path})).plan) == 1


def at(keyword, clock, value):
    return f"{keyword} = 2024-03-01T{clock}:00 {value}"


def test_what_a_transmitter_sends_between_its_listings(file):
    """A ramped pass, a steady one, another ramped one, and a switch off. The last hours are given twice over."""
    sending = "TRANSMIT_FREQ_1"
    ramping = "TRANSMIT_FREQ_RATE_1"
    receiving = "RECEIVE_FREQ_1"
    segments = [
        segment(at(sending, "01:00", 7.1e9), at(ramping, "01:00", 2), at(receiving, "01:30", 8.4e9)),
        segment(at(sending, "06:00", 7.2e9), at(receiving, "06:00", 8.4e9)),
        segment(at(sending, "12:00", 7.3e9), at(ramping, "12:00", 1), at(sending, "13:00", 0)),
        segment(at(sending, "14:00", 7.4e9)),
        segment(at(sending, "15:00", 7.4e9)),
        segment(at(sending, "15:00", 7.5e9)),
    ]
    expected = {0.5: np.nan, 1.5: 7.1e9 + 3600, 5.9: 7.2e9, 6.5: 7.2e9, 11.9: np.nan, 12.5: 7.3e9 + 1800}
    expected |= {13.5: np.nan, 14.5: 7.4e9, 15.5: np.nan}
    for order in (segments, segments[::-1]):
        carrier = min(read_tdm(file(*order), ["Madrid"]), key=lambda row: row.time.seconds).meaning.carrier
        seconds = carrier.seconds + 3600 * (np.array(list(expected)) - 1.5)
        np.testing.assert_allclose(carrier.transmitters[0].frequency(seconds), list(expected.values()), rtol=1e-15)


def test_a_file_as_people_save_it_gives_the_same_result(shared, tmp_path):
    folder = shared / "cases" / "w3b"
    header, *segments = (folder / "tracking.tdm").read_text().split("META_START")
    text = "META_START".join([header, *reversed(segments)]).replace("2010-11-02T", "2010-306T")
    text = text.replace("Kumsan", "KUMSAN").replace(" = ", "\t=\t").replace("\n", "\r\n\r\n\t")
    (tmp_path / "saved.tdm").write_bytes(text.encode("utf-8-sig"))
    scenario = odkit.load(folder).replace({"duration_s": 12_000.0})
    plain, saved = odkit.run(scenario), odkit.run(scenario.replace({"measurements.tdm": tmp_path / "saved.tdm"}))
    np.testing.assert_array_equal(saved.estimate, plain.estimate)


def test_data_from_below_the_horizon_are_named(shared, tmp_path):
    folder = shared / "cases" / "w3b"
    lines = (folder / "tracking.tdm").read_text().splitlines()
    place = lines.index("DATA_START") + 1  # Fucino's, hours before it sees the spacecraft
    lines.insert(place, "RANGE = 2010-11-02T03:30:00 45000.0")
    (tmp_path / "low.tdm").write_text("\n".join(lines))
    with pytest.warns(OdkitWarning, match=f"line {place + 1}: .* below the horizon of Fucino"):
        result = odkit.run(odkit.load(folder).replace({"duration_s": 5000.0, "measurements.tdm": tmp_path / "low.tdm"}))
    assert result.summary["residuals"]["by_station"]["Fucino"]["accepted"] == 0


@given(st.data())
def test_a_damaged_file_raises_only_an_input_error(shared, tmp_path_factory, data):
    name = data.draw(st.sampled_from(["2.txt", "4.txt", "8.txt", "8.xml", "AllKeywordsSingleDiff.xml"]))
    pieces = re.split(r"([\n=<>,])", (shared / "data" / "tracking" / f"TDMExample{name}").read_text())
    for _ in range(3):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(
            st.sampled_from(["", "\n", "1e400", "-1", "x y"])
        )
    (path := tmp_path_factory.mktemp("tdm") / "damaged").write_text("".join(pieces))
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert all(math.isfinite(row.value) for row in read_tdm(path, ["HBSTK", "WHM1", "DSS-24", "DSS-25"]))
