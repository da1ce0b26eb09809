"""Faults of sensors that look like the grid's doing: a step in the reading, and a wrong clock."""

import numpy as np

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.gappy import Floats, Mask

# A value is at a level if within this share of the step from it.
LEVEL_SHARE = 0.25
LONGEST_SHIFT_S = 6.0
SHIFT_STEP_S = 0.1
# A shift in time explains a difference if it leaves this share of it.
UNEXPLAINED = 0.3
SMALLEST_DIFFERENCE_HZ = 0.01


def is_step(values: Floats, old: Floats, new: Floats) -> Mask:
    """The columns that are always at the `old` level or the `new`, but for one row."""
    nearest = np.minimum(np.abs(values - old), np.abs(values - new))
    return np.asarray(np.count_nonzero(nearest > LEVEL_SHARE * np.abs(new - old), axis=0) <= 1)


def time_shift_s(course: Floats, other: Floats, step_s: float) -> float | None:
    """How far `course` runs ahead of `other`, if that is all that they differ by.

    Real islands are never such copies, since what one has lost the other has gained.
    """
    time_s = np.arange(len(course)) * step_s
    shifts_s = np.arange(-LONGEST_SHIFT_S, LONGEST_SHIFT_S + SHIFT_STEP_S / 2, SHIFT_STEP_S)
    shifted = np.interp(time_s[:, None] + shifts_s, time_s, other, right=np.nan)
    left = course[:, None] - shifted
    difference = np.where(np.isnan(left), np.nan, (course - other)[:, None])
    shifts = np.flatnonzero(gappy.peak(difference) > SMALLEST_DIFFERENCE_HZ)
    share = gappy.mean(left[:, shifts] ** 2) / gappy.mean(difference[:, shifts] ** 2)
    return float(shifts_s[shifts[share.argmin()]]) if (share < UNEXPLAINED**2).any() else None
