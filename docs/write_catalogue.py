"""Writes the tables that end docs/catalogue.md, from the catalogue's data: ``make reference``."""

import tomllib
from collections.abc import Iterable
from importlib import resources
from pathlib import Path

from odkit.pulsars.catalogue import is_estimate

PAGE = Path(__file__).with_name("catalogue.md")
NOTICE = "`make reference` writes the rest of this page from `odkit/pulsars/catalogue.toml`."
DATA = tomllib.loads(resources.files("odkit.pulsars").joinpath("catalogue.toml").read_text(encoding="utf-8"))
SOURCE_NUMBERS = {key: number for number, key in enumerate(DATA["source"], start=1)}


def cited(key: str) -> str:
    """A source's number, after a word that marks flight data or an estimate."""
    text = DATA["source"][key]
    link = f"[[{SOURCE_NUMBERS[key]}]](#sources)"
    if is_estimate(text):
        return f"approximate {link}"
    return f"**flight** {link}" if "flight data" in text else link


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}".replace("-", "−") for value in values)


def timing_lines(entry: dict) -> dict[str, str]:
    """The values of a pulsar's timing model, by their names in a par file."""
    return dict(line.split() for line in entry["timing"].splitlines())


def rates_row(entry: dict) -> dict[str, str]:
    lines = timing_lines(entry)
    period_s = float(lines["P0"]) if "P0" in lines else 1 / float(lines["F0"])
    low_kev, high_kev = DATA["spectrum"][entry["spectrum"]]["band_kev"]
    return {
        "kind": entry["kind"],
        "period, ms": f"{1e3 * period_s:,.2f}",
        "band, keV": f"{low_kev:g} to {high_kev:g}",
        "pulsed, 1/s": f"{entry['pulsed_rate']:,g}",
        "unpulsed, 1/s": f"{entry['background_rate']:,g}",
        "rates": cited(entry["sources"]["rates"]),
        "profile": cited(entry["sources"]["profile"]),
    }


def timing_row(entry: dict) -> dict[str, str]:
    """The timing model's source and its distance. A parallax with no source of its own is the model's."""
    sources = entry["sources"]
    parallax_mas = float(timing_lines(entry).get("PX", 0))
    parallax_error = entry.get("parallax_error")
    fit_errors = entry.get("fit_errors")
    distance_source = cited(sources.get("distance", sources["timing"]))
    return {
        "timing model": cited(sources["timing"]),
        "sigmas of spin and orbit": cited(fit_errors["source"]) if fit_errors else "",
        "distance, pc": f"{float(f'{1e3 / parallax_mas:.3g}'):,g} {distance_source}" if parallax_mas else "",
        "parallax, mas": f"{parallax_mas:.4g}" if parallax_mas else "",
        "its sigma, mas": with_source([parallax_error["sigma_mas"]], parallax_error) if parallax_error else "",
    }


def with_source(values: Iterable[float], table: dict) -> str:
    return f"{listed(values)} {cited(table['source'])}"


def errors_row(entry: dict) -> dict[str, str]:
    position = entry.get("position_error")
    motion = entry.get("motion_error")
    noise = entry.get("red_noise")
    return {
        "axes": position["axes"] if position else "",
        "position, mas": with_source(position["sigma_mas"], position) if position else "",
        "proper motion, mas a year": with_source(motion["sigma_mas_yr"], motion) if motion else "",
        "red noise: log₁₀A, γ": with_source([noise["log10_amplitude"], noise["gamma"]], noise) if noise else "",
    }


def table(title: str, row_of) -> str:
    """A section with a row for each pulsar."""
    rows = [{"pulsar": f"`{name}`", **row_of(entry)} for name, entry in DATA["pulsar"].items()]
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return f"## {title}\n\n" + "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def page() -> str:
    """The page as it stands down to the notice, and then the tables."""
    written_by_hand, _, _ = PAGE.read_text(encoding="utf-8").partition(NOTICE)
    sources = "\n".join(f"{number}. {DATA['source'][key]}" for key, number in SOURCE_NUMBERS.items())
    sections = [
        table("Rates and profiles", rates_row),
        table("Timing and distances", timing_row),
        table("Errors", errors_row),
        f"## Sources\n\n{sources}",
    ]
    return written_by_hand + "\n\n".join([NOTICE, *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
