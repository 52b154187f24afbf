import erfa
import numpy as np
import pytest

import odkit
from odkit import InputError
from odkit.mission.assembly import begin

# DSN 810-005, module 301, tables 2 and 3, as Tudat lists them: metres at 2003.0, and metres a year.
ANTENNAS = {
    "DSS-14": ([-2353621.420, -4641341.472, 3677052.318], [-0.0180, 0.0065, -0.0038]),
    "DSS-43": ([-4460894.917, 2682361.507, -3674748.152], [-0.0335, -0.0041, 0.0392]),
    "DSS-63": ([4849092.518, -360180.348, 4115109.251], [-0.0100, 0.0242, 0.0156]),
}
PLACE = {"name": "Site", "latitude_deg": 10.0, "longitude_deg": 20.0, "height_m": 100.0, "range_sigma_m": 1.0}


def position(tracked, station):
    scenario = tracked("high", {"epoch": "2023-01-01T00:00:00 TT", "station": [station]})
    return begin(scenario)[0].channels[0].antennas[0].site.fixed


@pytest.mark.parametrize("name", ANTENNAS)
def test_the_dsn_moves_with_its_plates(tracked, name):
    surveyed, velocity = np.array(ANTENNAS[name])
    assert position(tracked, {"name": name}) == pytest.approx(surveyed + 20 * velocity, abs=1e-3)


def test_a_users_station_moves_only_if_it_is_given_a_velocity(tracked):
    surveyed = erfa.gd2gc(erfa.WGS84, np.radians(20.0), np.radians(10.0), 100.0)
    assert position(tracked, PLACE) == pytest.approx(surveyed, abs=1e-6)
    moving = PLACE | {"velocity_m_yr": [0.01, -0.02, 0.03], "position_year": 2015.0}
    assert position(tracked, moving) - surveyed == pytest.approx([0.08, -0.16, 0.24], abs=1e-4)


@pytest.mark.parametrize(
    ("station", "said"),
    [
        (PLACE | {"velocity_m_yr": [0.01, 0.0, 0.0]}, "go together"),
        (PLACE | {"position_year": 2015.0}, "go together"),
        (PLACE | {"velocity_m_yr": [12.0, 0.0, 0.0], "position_year": 2015.0}, "not millimetres"),
        ({"name": "Madrid", "velocity_m_yr": [0.01, 0.0, 0.0], "position_year": 2015.0}, "has its own velocity"),
    ],
)
def test_a_slip_is_refused(tracked, station, said):
    with pytest.raises(InputError, match=said):
        tracked("high", {"station": [station]})


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_canberra_fits_exact_data_of_2024(shared):
    """These data hold the Sun's delay alone. Where the antenna stood in 2003, they miss by 0.33 m and 0.05 mm/s."""
    case = odkit.load(shared / "faults/751cea6/dsn-plate-motion").replace({"tracking.shapiro": ["sun"]})
    result = odkit.run(case)
    residuals = np.abs(result.residual.values)
    assert residuals[result.channel.values == "Canberra_range"].max() < 0.01
    assert residuals[result.channel.values == "Canberra_doppler"].max() < 2e-6
