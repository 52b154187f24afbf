"""Any model may have a bias by pass."""

import numpy as np
import pytest

import odkit

TIMES_S = [100.0, 200.0, 5000.0, 5100.0, 5200.0, 12_000.0]
SENSORS = {
    "fix_x": {"position_fix": [{"sigma_m": 10.0, "times_s": TIMES_S, "bias": {"pass_sigma_m": 50.0}}]},
    "earth_declination": {
        "camera": [
            {
                "body": "earth",
                "sigma_deg": 0.01,
                "times_s": TIMES_S,
                "bias": {"pass_sigma_deg": 0.1},
                "sun_keep_out_deg": 0,
            }
        ]
    },
}


@pytest.mark.parametrize("channel", SENSORS)
def test_a_bias_is_drawn_anew_after_a_gap(channel):
    alone = {"pulsar": [], "clock": None, "detector": None, "observing": None, "maneuver": [], "duration_s": 13_000.0}
    data = odkit.run(odkit.load("geo").replace(alone | SENSORS[channel])).dataset
    own = data.isel(measurement=data.channel.values == channel)
    changes = np.diff(own.truth.sel(state=f"{channel}_pass_bias")) != 0
    assert changes.tolist() == [False, True, False, False, True]
    assert np.isfinite(own.measured).all()
