"""Results side by side."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from odkit.api import stored_results
from odkit.errors import InputError
from odkit.report.comparison import Comparison, comparison, labels_for
from odkit.report.result import Result

Source = Result | str | os.PathLike[str]


def _opened(source: object) -> Result:
    if isinstance(source, str | os.PathLike):
        return stored_results.opened(Path(source))
    if not isinstance(source, Result):
        raise InputError(
            f"takes results or their folders, not a {type(source).__name__}; run it first", place="compare"
        )
    return source


def compare(results: Iterable[Source] | Mapping[str, Source]) -> Comparison:
    """Lay runs, Monte Carlo runs, linear covariance analyses and scores over each other.

    Args:
        results: 2 to 14 results, or the folders that they were saved in. A dict's keys label them.

    Returns:
        A result that prints as a table, plots ``position``, ``velocity`` and ``clock``, and saves a report. Its
        ``summary["designs"]`` has each one's verdict and figures, in km, km/s and s. ``summary["differences"]`` has
        each scenario key that differs, with its value in each.

    >>> import odkit
    >>> small = odkit.load("lunar-orbit").replace({"duration_s": 50_000, "detector.area_cm2": 2000})
    >>> large = small.replace({"detector.area_cm2": 8000})
    >>> both = odkit.compare({"small": odkit.lincov(small), "large": odkit.lincov(large)})
    >>> both.summary["differences"]
    {'detector.area_cm2': [2000.0, 8000.0]}
    """
    if isinstance(results, Result | str | os.PathLike):
        raise InputError("takes a list or a dict of results, such as [first, second]", place="compare")
    sources = list(results.values() if isinstance(results, Mapping) else results)
    opened = [_opened(source) for source in sources]
    labels = list(map(str, results)) if isinstance(results, Mapping) else labels_for(sources, opened)
    return Comparison(comparison(dict(zip(labels, opened, strict=True))))
