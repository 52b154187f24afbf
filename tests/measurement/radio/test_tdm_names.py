import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odkit
from odkit import InputError
from odkit.io.ccsds.tdm_names import participant_key, participant_name


def stations(*names):
    place = {"latitude_deg": 0.0, "height_m": 0.0, "range_sigma_m": 5.0, "elevation_mask_deg": 0.0}
    return [place | {"name": name, "longitude_deg": 10.0 * number} for number, name in enumerate(names)]


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize("names", [("Malargüe", "Site\nB"), ("臼田", "内之浦"), ("spacecraft", "a = b [km]\u2028c")])
def test_a_written_tdm_is_ascii_and_reads_back(tracked, tmp_path, names):
    baseline = {"stations": [name.upper() for name in names], "sigma_s": 1e-9, "per_week": 7}
    scenario = tracked("cruise", {"station": stations(*names), "baseline": [baseline], "duration_s": 100_000.0})
    simulated = odkit.run(scenario)
    simulated.save(tmp_path)
    lines = (tmp_path / "simulated.tdm").read_bytes().decode("ascii").split("\n")
    assert all(line.isprintable() for line in lines)
    again = odkit.run(scenario.replace({"measurements.tdm": tmp_path / "simulated.tdm"}))
    assert len(set(again.dataset.channel.values)) == 3
    assert again.dataset.channel.values.tolist() == simulated.dataset.channel.values.tolist()


def test_accents_are_dropped():
    assert [participant_name(name) for name in ("Malargüe", "Tromsø", "Site\nB")] == ["Malargue", "Tromso", "Site B"]


def test_two_stations_that_a_tdm_cannot_tell_apart_are_refused(tracked):
    with pytest.raises(InputError, match=r"station\[2\].name: a TDM would call both .* Malargue"):
        odkit.run(tracked("high", {"station": stations("Malargue", "Malargüe")}))


@settings(derandomize=True, max_examples=100)
@given(st.text(min_size=1, max_size=200))
def test_any_name_is_written_as_one_that_matches_it(name):
    written = participant_name(name)
    assert written.isascii()
    assert written.isprintable()
    assert 0 < len(written) <= 200
    assert participant_key(written.upper()) == participant_key(name)
