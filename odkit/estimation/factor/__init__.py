"""Covariance algebra on a lower-triangular factor S, where P = S Sᵀ, with the trial as the last axis.

Every step multiplies S by orthogonal matrices, or scales its columns. So P cannot lose positive definiteness, and since
rounding is relative to each row, the states' units do not matter. The zeros of S and of the step are never worked on,
which makes a step cost the square of the states, times the sources of noise.

The kernels take a factor flattened to (states², trials), so that entry (row, column) is at ``row * states + column``.
They work on eight trials at a time, of which ``first`` is the first.
"""

from odkit.estimation.factor.carlson import update
from odkit.estimation.factor.prediction import predict
from odkit.estimation.factor.projection import Projection, add_to_row, project
from odkit.estimation.scoring import Score, score
from odkit.estimation.triangles import factor_of, triangular, triangular_factor

__all__ = [
    "Projection",
    "Score",
    "add_to_row",
    "factor_of",
    "predict",
    "project",
    "score",
    "triangular",
    "triangular_factor",
    "update",
]
