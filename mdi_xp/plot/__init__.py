"""Plots of tables, models and diagnostics, with Matplotlib (extra `plot`).

Each function draws on `ax`, or on a new figure, and returns the Axes. Components count from 1, and
rows and columns from 0.
"""

from ._fills import fills, held_out, observed_vs_imputed
from ._fit import chains, convergence, scree
from ._monitor import contributions, spe, t2, t2_vs_spe
from ._scores import biplot, loadings, scores
from ._table import gaps, outliers

__all__ = [
    "biplot",
    "chains",
    "contributions",
    "convergence",
    "fills",
    "gaps",
    "held_out",
    "loadings",
    "observed_vs_imputed",
    "outliers",
    "scores",
    "scree",
    "spe",
    "t2",
    "t2_vs_spe",
]
