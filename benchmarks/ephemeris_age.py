"""Accuracy against the age of the pulsars' ephemerides, by lincov, with their errors estimated and ignored.

python benchmarks/ephemeris_age.py
"""

import figures

import odkit

YEAR_S = 365 * 86_400.0


def late_km(scenario):
    return odkit.lincov(scenario).summary["late_position_rms_km"]


def against_age(scenario):
    figures.show("age-perfect", km=late_km(scenario.replace({"pulsar.*.errors": "none"})))
    for years in (0, 1, 5):
        aged = scenario.replace({"pulsar.*.red_noise.age_s": years * YEAR_S})
        ignored = aged.replace({"pulsar.*.errors_mode": "ignore"})
        figures.show(f"age-{years}", km=late_km(aged), ignored_km=late_km(ignored))


if __name__ == "__main__":
    against_age(odkit.load("ephemeris-age"))
