"""Ramps that are left running, and simulated TDMs of plans that only a TDM can give."""

import numpy as np
import pytest
import xarray as xr

import odkit
from odkit.io.ccsds.tdm_rows import read_tdm
from odkit.io.ccsds.tdm_writer import write_tdm

RAMP = ["TRANSMIT_FREQ_1 = 2024-03-01T00:00:00 7.17e9", "TRANSMIT_FREQ_RATE_1 = 2024-03-01T00:00:00 0.5"]
RANGE = ["RANGE = 2024-03-01T00:10:00 36000"]


def read(folder, *segments):
    lines = ["CCSDS_TDM_VERS = 2.0"]
    for data in segments:
        lines += ["META_START", "TIME_SYSTEM = TT", "PARTICIPANT_1 = A", "PARTICIPANT_2 = SC", "PATH = 1,2,1"]
        lines += ["META_STOP", "DATA_START", *data, "DATA_STOP"]
    (folder / "pass.tdm").write_text("\n".join(lines))
    return read_tdm(folder / "pass.tdm", ["A"])


@pytest.mark.parametrize("first_pass", [[RAMP + RANGE], [RAMP, RANGE]])
def test_a_last_ramp_ends_after_its_pass(tmp_path, first_pass):
    later = ["DOPPLER_INSTANTANEOUS = 2024-03-20T00:10:00 0.1", "RECEIVE_FREQ_1 = 2024-03-20T00:10:00 8.424e9"]
    rows = read(tmp_path, *first_pass, later)
    assert [row.meaning.kind for row in rows] == ["range", "range_rate", "doppler"]
    (transmitter,) = rows[-1].meaning.carrier.transmitters
    assert transmitter.frequency(600.0) == 7.17e9 + 300
    assert np.isnan(transmitter.frequency(19 * 86_400.0))


def test_a_ramp_lasts_while_another_segment_tracks(tmp_path):
    times = ("00:50", "01:40", "02:30")
    with pytest.warns(UserWarning, match="and 2 more: DOPPLER_INSTANTANEOUS"):
        rows = read(tmp_path, RAMP + RANGE, [f"DOPPLER_INSTANTANEOUS = 2024-03-01T{time}:00 0.1" for time in times])
    assert len(rows) == 1


@pytest.mark.parametrize("round_trip", [False, True])
def test_three_way_data_two_bands_and_instant_frequencies_read_back(tmp_path, round_trip):
    kinds = ["three_way_range", "three_way_doppler", "range", "range", "doppler"]
    values = [4e7, 12.0, 3e7, 3e7 + 1, 5.0]
    columns = {
        "channel": ["B_2_A_three_way_range", "B_2_A_three_way_doppler", "A_range", "A_range", "A_doppler"],
        "station": ["A"] * 5,
        "measurement_kind": kinds,
        "tag_s": [60.0] * 5,
        "count_s": [0.0, 10.0, 0.0, 0.0, 0.0],
        "measured": values,
    }
    variables = {name: ("measurement", column) for name, column in columns.items()}
    dataset = xr.Dataset(variables, attrs={"epoch": "2024-03-01T00:00:00 TT"})
    write_tdm(tmp_path / "simulated.tdm", dataset, [], round_trip)
    rows = read_tdm(tmp_path / "simulated.tdm", ["A", "B_2"], round_trip)
    assert [row.meaning.kind for row in rows] == kinds
    assert [row.meaning.stations for row in rows] == [(0, 1), (0, 1), (0,), (0,), (0,)]
    assert [row.value for row in rows] == pytest.approx(values, rel=1e-14)
    assert rows[-1].meaning.shift_s + rows[-1].meaning.count_s / 2 == 0


def test_a_ramp_table_does_not_serve_what_was_received_before_it(tmp_path):
    table = ["TRANSMIT_FREQ_1 = 2024-03-01T00:10:00 7.17e9", "TRANSMIT_FREQ_RATE_1 = 2024-03-01T00:10:00 0"]
    received = [f"RECEIVE_FREQ_1 = 2024-03-01T00:{minute}:00 8.424e9" for minute in ("07", "10", "11")]
    with pytest.warns(UserWarning, match="before the first entry of its ramp table"):
        assert len(read(tmp_path, table + received)) == 2


FORMS = [
    (["PATH = 1,2,1", "TIMETAG_REF = TRANSMIT"], "RANGE"),
    (["PATH = 1,2,1", "RANGE_MODULUS = 1000"], "RANGE"),
    (["PATH = 1,2", "TIMETAG_REF = TRANSMIT"], "RANGE"),
    (["PATH = 1,2", "TIMETAG_REF = RECEIVE"], "RANGE"),
    (["PATH = 2,1", "TIMETAG_REF = TRANSMIT"], "DOPPLER_INSTANTANEOUS"),
    (["PATH = 2,1", "ANGLE_TYPE = RADEC", "REFERENCE_FRAME = EME2000"], "ANGLE_2"),
]


def trial_on(tracked, folder, segments, orbit="high", keeps="TT"):
    """Simulates a trial on a TDM of one datum to a segment, and writes its own TDM."""
    lines = ["CCSDS_TDM_VERS = 2.0"]
    for minute, (metadata, keyword, *others) in enumerate(segments, start=30):
        lines += ["META_START", "TIME_SYSTEM = TT", "PARTICIPANT_1 = Madrid", "PARTICIPANT_2 = SC", *metadata]
        value = 8.424e9 if "FREQ" in keyword else 10.0
        lines += ["META_STOP", "DATA_START", *others, f"{keyword} = 2024-03-01T00:{minute}:00 {value}", "DATA_STOP"]
    (folder / "plan.tdm").write_text("\n".join(lines))
    changes = {"measurements.tdm": folder / "plan.tdm", "station": [{"name": "Madrid", "angle_sigma_deg": 0.01}]}
    return odkit.run(tracked(orbit, changes | {"tracking": None}, keeps), trial=0).dataset


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_a_trial_on_a_tdm_keeps_its_paths_tags_axes_and_moduli(tracked, tmp_path):
    write_tdm(tmp_path / "simulated.tdm", trial_on(tracked, tmp_path, FORMS), [], round_trip=False)
    planned, written = (
        sorted(read_tdm(tmp_path / name, ["Madrid"]), key=lambda row: row.time.seconds)
        for name in ("plan.tdm", "simulated.tdm")
    )
    assert [(row.meaning, row.time) for row in written] == [(row.meaning, row.time) for row in planned]


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize(
    ("segment", "orbit", "keeps", "said"),
    [
        ((["PATH = 1,2,1"], "RECEIVE_FREQ_1", *RAMP), "high", "TT", "without their ramps"),
        ((["PATH = 1,2"], "RANGE"), "cruise", "proper", "not the scale that it reads in"),
    ],
)
def test_what_a_simulated_tdm_cannot_keep_is_named(tracked, tmp_path, segment, orbit, keeps, said):
    dataset = trial_on(tracked, tmp_path, [segment], orbit, keeps)
    with pytest.warns(odkit.OdkitWarning, match=said):
        write_tdm(tmp_path / "simulated.tdm", dataset, [], round_trip=False)
