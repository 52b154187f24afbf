"""Figures that need no window and leave pyplot's state alone, and the habits that all plots share."""

import io

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from odkit.report.figures import short


class Picture(Figure):
    """A matplotlib Figure that shows itself in a notebook, whatever the backend."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def literal(text: object) -> str:
    """Users' text as a label: never mathematics, never hidden from a legend, and of bounded length."""
    shown = short(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def plain_ticks(axis: Axis) -> None:
    """Label a logarithmic axis that has been drawn on as 1, 2, 5, 10 rather than in powers, if it is short enough."""
    low, high = sorted(axis.get_view_interval())
    if high < 300 * low:
        axis.set_major_locator(MaxNLocator(5) if high < 4 * low else LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
