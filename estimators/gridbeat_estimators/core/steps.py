"""Finds steps of phase or magnitude in the wave itself, at the sample where they happen.

A residual is formed that is zero for any periodic wave and nearly so for a slowly changing one:
the difference over one period, passed through a null at the fundamental. A step is a residual
well above its own recent level, so noise and interference raise no false alarm.
"""

import math

import numpy as np

from gridbeat_estimators.jit import Floats, Record, kernel, vector_kernel

_CYCLES = 8  # The recent level is the median of this many cycles; one step spoils three.
_ABOVE_LEVEL = 5.5  # Times the rms: Gaussian noise gets there about once in 10^7 samples.
_ASSUMED_LEVEL = 0.02  # Of the peak, until it has been measured.
_ALWAYS_A_STEP = 0.6  # Of the peak: no level of noise excuses this.

STEP_FIELDS = [
    ("step_floor", np.float64),
    ("step_lag", np.int64),
    ("step_quarter", np.int64),
    ("step_cosine", np.float64),
    ("step_next", np.int64),  # The next sample to look at.
    ("step_cycle_end", np.int64),
    ("step_cycles", np.int64),
    ("step_energy", np.float64),
    ("step_levels", np.float64, (_CYCLES,)),
    ("step_threshold", np.float64),
    ("last_step", np.int64),
]


@kernel
def tune_steps(state: Record, period: float) -> None:
    """Follow the period, in samples. The lags move only when they must, as that is a step too."""
    if abs(period - state.step_lag) > max(0.75, 0.002 * period):
        state.step_lag = round(period)
        state.step_quarter = max(round(period / 4), 1)
    state.step_cosine = math.cos(math.tau * state.step_quarter / period)


@kernel
def find_steps(state: Record, history: Floats) -> None:
    """Look at the samples that have arrived, and note the last step in `state.last_step`."""
    cycle = round(state.cycle)
    first = state.first_good + state.step_lag + 2 * state.step_quarter
    if state.step_next < first:  # A new run of good samples.
        state.step_next = state.step_cycle_end = first
        state.step_cycles = 0
    while state.step_next < state.count:
        start = state.step_next - state.oldest
        if state.step_next == state.step_cycle_end:
            _set_threshold(state, history[:, start - cycle : start])
            state.step_cycle_end += cycle
        length = min(state.count, state.step_cycle_end) - state.step_next
        energy, last = _scan(
            history,
            start,
            length,
            state.step_lag,
            state.step_quarter,
            state.step_cosine,
            state.step_threshold,
        )
        if last >= 0:
            state.last_step = state.step_next + last
        state.step_energy += energy
        state.step_next += length


@kernel
def _set_threshold(state: Record, last_cycle: Floats) -> None:
    peak = math.sqrt(2 * _variance(last_cycle))
    levels = state.step_levels
    if state.step_cycles == 0:
        levels[:] = _ASSUMED_LEVEL * peak
    else:
        levels[state.step_cycles % _CYCLES] = math.sqrt(state.step_energy / last_cycle.shape[1])
    state.step_cycles += 1
    state.step_energy = 0.0
    threshold = state.step_floor * peak + _ABOVE_LEVEL * _median(levels)
    state.step_threshold = min(threshold, _ALWAYS_A_STEP * peak) ** 2


@kernel
def _median(values: Floats) -> float:
    # Counting ranks allocates nothing, which np.median would do on every cycle.
    median = math.inf
    for value in values:
        rank = 0
        for other in values:
            rank += other <= value
        if 2 * rank > len(values):
            median = min(median, value)
    return median


@vector_kernel
def _variance(signals: Floats) -> float:
    """The mean over the axes."""
    variance = 0.0
    count = signals.shape[1]
    for axis in range(len(signals)):
        total = energy = 0.0
        for n in range(np.uint64(count)):
            value = signals[axis, n] - signals[axis, 0]
            total += value
            energy += value * value
        variance += max(energy / count - (total / count) ** 2, 0.0)
    return variance / len(signals)


@vector_kernel
def _scan(
    history: Floats,
    start: int,
    length: int,
    lag: int,
    quarter: int,
    cosine: float,
    threshold: float,
) -> tuple[float, int]:
    """The energy of the residual, and the last offset at which its square passes the threshold."""
    energy, last = 0.0, -1
    for axis in range(len(history)):
        x = history[axis]
        a0, a1, a2 = x[start:], x[start - quarter :], x[start - 2 * quarter :]
        b0, b1, b2 = x[start - lag :], x[start - lag - quarter :], x[start - lag - 2 * quarter :]
        for n in range(length):
            k = np.uint64(n)
            square = (a0[k] - b0[k] - 2 * cosine * (a1[k] - b1[k]) + a2[k] - b2[k]) ** 2
            energy += square
            last = max(last, n if square > threshold else -1)
    return energy / len(history), last
