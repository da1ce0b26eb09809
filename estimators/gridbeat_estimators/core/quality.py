"""The quality index A: how well the wave repeats after one period."""

import math

import numpy as np

from gridbeat_estimators.jit import Floats, kernel, vector_kernel

PERIODIC = 0.95  # A wave is fit to measure above this index.


@kernel
def periodicity(history: Floats, end: int, period: float) -> tuple[float, float]:
    """A = 2·C/E over the two periods before index `end`, and the mean square of the wave there.

    C sums x[n]·x[n - period], and E the squares of both. The mean is taken out, or dc would pass
    for a periodic wave. Both results cover all axes; A is NaN where there is nothing but dc.
    """
    lag = int(period)
    # These weights delay the fundamental exactly, even at 8 samples a cycle.
    step = math.tau / period
    near = math.sin(step * (lag + 1 - period)) / math.sin(step)
    far = math.sin(step * (period - lag)) / math.sin(step)
    product = energy = 0.0
    for axis in range(len(history)):
        sums = _sums(history[axis, end - 2 * lag - 1 : end], lag, near, far)
        product += sums[0]
        energy += sums[1]
    if not energy > 0:
        return math.nan, 0.0
    return min(2 * product / energy, 1.0), energy / (2 * lag)


@vector_kernel
def _sums(signal: Floats, lag: int, near: float, far: float) -> tuple[float, float]:
    level = signal[0]  # Sums about a sample keep their precision under any dc.
    recent, nearer, farther = signal[lag + 1 :], signal[1:], signal
    now_total = then_total = product = energy = 0.0
    for n in range(np.uint64(lag)):
        now = recent[n] - level
        then = near * (nearer[n] - level) + far * (farther[n] - level)
        now_total += now
        then_total += then
        product += now * then
        energy += now * now + then * then
    return product - now_total * then_total / lag, energy - (now_total**2 + then_total**2) / lag
