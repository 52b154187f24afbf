import numpy as np
import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
PULSAR = "J0218+4232"
# The truth's pulses come three TOA sigmas early from the start.
OFFSET = {"fault": [{"kind": "glitch", "at_s": 0.0, "pulsar": PULSAR, "phase_step_s": 69e-6}]}


@pytest.fixture(scope="module")
def scenario():
    return odkit.load("benchmark-leo").replace({"duration_s": 60_000})


def whiteness_warnings(result):
    return [text for text in result.summary["warnings"] if "not white" in text]


def test_a_sound_run_is_white_and_has_its_charts(scenario):
    run = odkit.run(scenario)
    assert run.summary["whiteness"]["finding"] == "white"
    assert not whiteness_warnings(run)
    own = (run.residual / run.residual_sigma).values[run.channel == PULSAR]
    assert run.autocorrelation.sel(series=PULSAR, lag=2) == pytest.approx(own[2:] @ own[:-2] / (own @ own))
    for name in ("autocorrelation", "quantiles"):
        assert len(run.plot(name).axes) >= 5
    batch = odkit.run(scenario.replace({"filter.kind": "batch"}))
    assert batch.summary["whiteness"]["p_value"] == pytest.approx(run.summary["whiteness"]["p_value"])


@pytest.mark.parametrize("recovers", [True, False])
def test_an_ignored_offset_is_a_warning_that_names_its_pulsar(scenario, recovers):
    run = odkit.run(scenario.replace(OFFSET | {"recovery.enabled": recovers}))
    (text,) = whiteness_warnings(run)
    assert f"above all those of {PULSAR} (mean -" in text


def test_an_offset_that_puts_every_residual_of_a_pulsar_beyond_the_gate_is_not_white(scenario):
    run = odkit.run(scenario.replace({"duration_s": 20_000, "fault": [OFFSET["fault"][0] | {"phase_step_s": 8e-4}]}))
    assert np.ptp(run.normalised_residual.values[run.channel == PULSAR]) == 0
    (text,) = whiteness_warnings(run)
    assert f"above all those of {PULSAR} (mean -" in text


def test_an_offset_that_is_estimated_leaves_them_white_and_one_that_is_considered_is_no_warning(scenario):
    for mode, finding in (("estimate", "white"), ("consider", "correlated, as considered states allow")):
        table = {"sigma_s": 69e-6, "true_sigma_s": 0.0, "mode": mode}
        run = odkit.run(scenario.replace(OFFSET | {f"pulsar.{PULSAR}.phase_offset": table}))
        assert run.summary["whiteness"]["finding"] == finding
        assert not whiteness_warnings(run)


def test_tuning_shows_what_no_noise_level_mends(scenario, tmp_path):
    odkit.tune(scenario.replace(OFFSET), only="sigmas").save(tmp_path)
    tuning = odkit.open_result(tmp_path)
    (text,) = whiteness_warnings(tuning)
    assert text.startswith("even when tuned")
    assert tuning.summary["whiteness_before"]["by_channel"][PULSAR]["p_value"] < 1e-6
    assert np.nanstd(tuning.normalised_residual) < np.nanstd(tuning.normalised_residual_before)
    assert tuning.plot("quantiles").axes


def test_too_few_residuals_are_untested(scenario):
    run = odkit.run(scenario.replace({"duration_s": 8500}))
    assert run.summary["whiteness"]["p_value"] is None
    for result in (run, odkit.tune(run.scenario, only="sigmas")):
        with pytest.raises(odkit.InputError, match=r"has no plot 'autocorrelation', since .* needs 5 residuals"):
            result.plot("autocorrelation")
    with pytest.raises(odkit.InputError, match="unknown plot"):
        run.plot("whiteness")
