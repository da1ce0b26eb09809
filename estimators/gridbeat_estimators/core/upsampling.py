"""Raises the sample rate by a whole factor, for methods that need many samples a cycle."""

import numpy as np

from gridbeat_estimators.core.tracker import Lookback
from gridbeat_estimators.jit import Floats, kernel

_REACH = 8  # Input samples on either side.


class Upsampler:
    """Output sample n·factor is input sample n - `delay`."""

    def __init__(self, factor: int, phases: int) -> None:
        self.factor = factor
        self.delay = _REACH if factor > 1 else 0
        offsets = np.arange(-_REACH * factor, _REACH * factor + 1) / factor
        taps = np.pad(np.sinc(offsets) * np.kaiser(len(offsets), 8), (0, factor - 1))
        self._branches = np.ascontiguousarray(taps.reshape(-1, factor).T)
        self._lookback = Lookback(2 * _REACH, (phases,))

    def process(self, samples: Floats) -> Floats:
        if self.factor == 1:
            return samples
        return _interpolate(self._lookback.extend(samples), self._branches)


@kernel
def _interpolate(samples: Floats, branches: Floats) -> Floats:
    factor, phases = len(branches), samples.shape[1]
    output = np.empty(((len(samples) - 2 * _REACH) * factor, phases))
    for n in range(len(samples) - 2 * _REACH):
        for branch in range(factor):
            for phase in range(phases):
                total = 0.0
                for k in range(2 * _REACH + 1):
                    total += branches[branch, k] * samples[np.uint64(n + 2 * _REACH - k), phase]
                output[n * factor + branch, phase] = total
    return output
