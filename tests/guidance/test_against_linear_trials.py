"""The guided cases, against the figures of an independent program's 20,000 linear trials."""

import functools
import json
import operator

import pytest

import odkit


def figures(shared, case, study):
    """Pairs of ours and theirs, by name."""
    summary = study(shared / f"cases/guided/{case}.toml").summary
    assert summary["verdict"] == "consistent"
    theirs = json.loads((shared / f"cases/guided/{case}.json").read_text(encoding="utf-8"))
    means = zip([burn["mean_m_s"] for burn in summary["delta_v"]["burns"]], theirs.pop("burn_means_m_s"), strict=True)
    named = {name: (functools.reduce(operator.getitem, name.split("."), summary), theirs[name]) for name in theirs}
    return summary, named | {f"burn {number}": pair for number, pair in enumerate(means)}


@pytest.mark.parametrize("case", ["cruise", "late", "mars", "halo"])
def test_lincov(shared, case, figure):
    _, pairs = figures(shared, case, odkit.lincov)
    for name, (ours, theirs) in pairs.items():
        # Each of their trials weighs its data by its own burn's errors, and lincov's one filter by the mean.
        assert ours == pytest.approx(theirs, rel=0.07 if name == "final_position_rms_km" else 0.03), name
    ratios = [ours / theirs for ours, theirs in pairs.values() if theirs]
    figure(f"linear-trials-{case}", least=min(ratios), most=max(ratios))


def test_trials_keep_their_cycles_after_coarse_burns_and_report_none_as_a_fault(shared, trials):
    summary, pairs = figures(shared, "late", lambda path: trials(path, 600))
    assert not any(summary["trials_with_finding"].values())
    for name, (ours, theirs) in pairs.items():  # three standard errors
        assert ours == pytest.approx(theirs, rel=0.2 if "p99" in name or "dispersion" in name else 0.12), name
