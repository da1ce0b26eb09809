"""The centre-of-inertia frequency of a group of sites, row by row."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.gappy import Floats, Ints, Mask
from gridbeat_estimators.widearea.grid import Grid

SUMMARY = np.dtype(
    [
        ("time_ns", np.int64),
        ("frequency", np.float64),
        ("rocof", np.float64),
        ("coverage", np.float64),
        ("spread", np.float64),
        ("median", np.float64),
        ("sites", np.int64),
    ]
)

Summaries: TypeAlias = NDArray[np.void]


def unknown_summaries(time_ns: Ints) -> Summaries:
    rows = np.zeros(len(time_ns), SUMMARY)
    rows["time_ns"] = time_ns
    for field in ("frequency", "rocof", "spread", "median"):
        rows[field] = np.nan
    return rows


def summarize(
    grid: Grid, time_ns: Ints, deviation: Floats, rocof: Floats, members: Mask, usable: Mask
) -> Summaries:
    """Combine the `usable` ones of a group's `members`. NaN in `deviation` leaves a site out."""
    weights = grid.weights[members]
    if not weights.any():
        weights = np.ones(len(weights))
    # Rows stay contiguous, so that their sums round alike however many come in one call.
    deviation = np.where(usable[members], deviation.compress(members, axis=1), np.nan)
    used = ~np.isnan(deviation)
    rocof = np.where(used, rocof.compress(members, axis=1), np.nan)
    lowest, middle, highest = gappy.quantiles(deviation, (0, 0.5, 1), axis=1)

    rows = np.empty(len(time_ns), SUMMARY)
    rows["time_ns"] = time_ns
    rows["frequency"] = grid.nominal + gappy.mean(deviation, weights, axis=1)
    rows["rocof"] = gappy.mean(rocof, weights, axis=1)
    rows["coverage"] = (used * weights).sum(axis=1) / weights.sum()
    rows["spread"] = highest - lowest
    rows["median"] = grid.nominal + middle
    rows["sites"] = used.sum(axis=1)
    return rows
