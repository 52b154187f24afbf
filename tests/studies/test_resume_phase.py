"""The count between the phase counts of a saved run and those of the next file."""

import warnings

import pytest

from odkit.measurement.radio.link import Tag
from odkit.scenario.loading import as_scenario
from odkit.studies.resume_tracking import joined

LINK = ((0,), "doppler")
TDM = """CCSDS_TDM_VERS = 2.0
CREATION_DATE = 2026-01-01T00:00:00
ORIGINATOR = TEST
META_START
TIME_SYSTEM = TT
PARTICIPANT_1 = Madrid
PARTICIPANT_2 = PROBE
MODE = SEQUENTIAL
PATH = 1,2,1
META_STOP
DATA_START
{keyword} = 2026-01-01T00:03:00 1.0e9
DATA_STOP
"""


@pytest.mark.parametrize(
    ("keyword", "start_s", "is_lost"),
    [
        ("RECEIVE_PHASE_CT_1", 120.0, True),
        ("RECEIVE_PHASE_CT_1", 60.0, False),
        ("RECEIVE_PHASE_CT_1", 9000.0, False),
        ("RECEIVE_FREQ_1", 120.0, False),
    ],
)
def test_a_count_lost_between_two_files_is_warned_of(tmp_path, keyword, start_s, is_lost):
    path = tmp_path / "next.tdm"
    path.write_text(TDM.format(keyword=keyword))
    scenario = as_scenario("geo").replace({"station": [{"name": "Madrid"}], "measurements.tdm": path})
    old = {LINK: [(Tag(0.0, 60.0, written=8.4e9), 1.0)]}
    new = {LINK: [(Tag(start_s, 60.0, line=12, written=8.4e9), 1.0)]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        joined(old, scenario, new)
    assert ["the 60 s between" in str(warning.message) for warning in caught] == [True] * is_lost
