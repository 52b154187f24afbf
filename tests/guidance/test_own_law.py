import numpy as np
import pytest

import odkit

DAY = 86_400.0


class Straight(odkit.Law):
    """Aims at the end as if space were free, with a dead band."""

    end_s = 10 * DAY
    dead_band_m_s = 0.0

    def delta_v(self, seconds, position, velocity, nominal_position, nominal_velocity):
        wanted = (nominal_position - position) / (self.end_s - seconds) + nominal_velocity - velocity
        return wanted if wanted @ wanted > self.dead_band_m_s**2 else [0, 0, 0]


def under(law, cruise):
    return cruise.replace({}).add(law).replace({"maneuver.1.aim": None, "maneuver.1.law": "straight"})


def test_a_law_that_does_what_an_aim_does_gives_its_figures(cruise, trials):
    """The dead band is a waiver that still fires, so the burns have no fixed error here."""
    cruise = cruise.replace({"maneuver.1.fixed_sigma_m_s": 0.0})
    own = under(Straight(), cruise).replace({"own_law.straight.parameters.dead_band_m_s": 0.2})
    aimed = cruise.replace({"maneuver.1.waive_below_m_s": 0.2})
    for study in (odkit.lincov, trials):
        expected, found = study(aimed).summary, study(own).summary
        assert found["delta_v"]["mean_m_s"] == pytest.approx(expected["delta_v"]["mean_m_s"], rel=0.005)
        assert found["final_dispersion_km"] == pytest.approx(expected["final_dispersion_km"], rel=0.02)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (
            lambda self, seconds, position: position,
            r"Straight.delta_v: fails for the burn at 259,200 s, with TypeError",
        ),
        (lambda self, *arguments: 1.0, "must return three numbers"),
        (lambda self, *arguments: np.full(3, np.nan), "is not finite"),
        (None, "has no method delta_v"),
    ],
)
def test_a_faulty_law_is_named(cruise, method, message):
    with pytest.raises(odkit.InputError, match=message):
        odkit.lincov(under(type("Straight", (odkit.Law,), {"delta_v": method})(), cruise))


def test_a_law_that_no_burn_names_is_idle(cruise):
    with pytest.warns(odkit.OdkitWarning, match=r'own_law\[1\] has no effect until a .* law = "straight"'):
        odkit.run(cruise.add(Straight()))
