"""`sinc_ratio` for k = 1 to 4 at once, reading whichever varied least over the last cycle.

From the same paper. A long mean wins on a steady noisy signal, and a short one after a step.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gridbeat_estimators.core.filters import SlidingDft
from gridbeat_estimators.core.front_ends import three_phased
from gridbeat_estimators.core.method import Method
from gridbeat_estimators.core.settings import Setup
from gridbeat_estimators.core.space_vector import SpaceVector
from gridbeat_estimators.core.tracker import Complexes, Track, Tracker, TrackerOptions
from gridbeat_estimators.core.tracking_estimator import tracking
from gridbeat_estimators.jit import Floats, kernel
from gridbeat_estimators.methods.sinc_ratio import HIGHEST_X, LOWEST_X, Ratio

_KS = np.arange(1, 5)
# Variances this close are equal but for rounding, which must not choose: the longer mean wins.
_TIE, _NO_VARIANCE = 1 + 1e-6, 1e-16


class SincAdaptive:
    def __init__(self, setup: Setup) -> None:
        self._cycle = cycle = round(setup.cycle)
        self._nominal, self._vector = setup.sample_rate / cycle, SpaceVector(setup)
        self._ratios = [Ratio(k * cycle, k) for k in _KS.tolist()]
        self._means = [SlidingDft(cycle, turns=0) for _ in _KS]
        self._delays = np.array([ratio.delay for ratio in self._ratios])
        self.range_hz = LOWEST_X * self._nominal, HIGHEST_X * self._nominal
        self.longest_delay = float(self._delays[-1])
        self.warmup = (2 * len(_KS) + 1) * cycle

    def process(self, samples: Floats) -> tuple[Track]:
        vector = self._vector.process(samples)
        offsets = (np.array([ratio.process(vector) for ratio in self._ratios]) - 1) / _KS[:, None]
        known = np.where(np.isnan(offsets), 1, offsets)  # A lost sample counts as a wild one.
        terms = known + 1j * known**2  # So that one sliding mean makes both moments.
        moments = np.array([m.process(row) for m, row in zip(self._means, terms, strict=True)])
        offset, choice = np.empty(len(samples)), np.empty(len(samples), np.int64)
        _choose(offsets, moments, offset, choice)
        window = (choice + 1.0) * self._cycle
        return (Track(self._nominal * (1 + offset), self._delays[choice], window),)


@kernel
def _choose(offsets: Floats, moments: Complexes, offset: Floats, choice: NDArray[np.int64]) -> None:
    for n in range(len(offset)):
        best, least = 0, math.inf
        for row in range(len(offsets)):
            variance = max(moments[row, n].imag - moments[row, n].real ** 2, _NO_VARIANCE)
            # Beyond its range a long mean reads a steady, wrong value; the shortest knows better.
            in_range = LOWEST_X < 1 + (row + 1) * offsets[0, n] < HIGHEST_X
            if in_range and not math.isnan(offsets[row, n]) and variance <= _TIE * least:
                best, least = row, variance
        offset[n], choice[n] = offsets[best, n], best


def _make(setup: Setup, options: TrackerOptions) -> Tracker:
    return three_phased(setup, SincAdaptive)


SINC_ADAPTIVE = Method(
    "sinc_adaptive", "The steadiest of four sinc ratios", TrackerOptions, tracking(_make)
)
