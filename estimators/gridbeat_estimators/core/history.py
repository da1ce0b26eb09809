"""The recent samples of a channel, as the report kernel keeps them: one row an axis."""

import math

import numpy as np

from gridbeat_estimators.core.clipping import find_clipping
from gridbeat_estimators.core.sequences import clarke
from gridbeat_estimators.core.steps import find_steps
from gridbeat_estimators.jit import Floats, Record, kernel, vector_kernel
from gridbeat_estimators.reports import Flag

_GAP = int(Flag.GAP)
LARGEST_SAMPLE = 1e30  # Anything beyond is a fault, and would overflow the sums of squares.

# Samples are counted from the start of the run.
HISTORY_FIELDS = [
    ("cycle", np.float64),  # Samples in a nominal cycle.
    ("keep", np.int64),  # Samples that stay when the buffer is full.
    ("count", np.int64),
    ("oldest", np.int64),  # The sample in column 0.
    ("first_good", np.int64),  # No report may rest on a sample before this one,
    ("bad_flags", np.int64),  # and these flags say why.
]


@kernel
def append(state: Record, history: Floats, samples: Floats) -> int:
    """Add as many of the samples as there is room for, and say how many that was."""
    if state.count - state.oldest == history.shape[1]:
        dropped = history.shape[1] - state.keep
        for axis in range(len(history)):
            _copy(history[axis, dropped:], history[axis])
        state.oldest += dropped
    start = state.count - state.oldest
    samples = samples[: history.shape[1] - start]

    find_clipping(state, samples)
    if not _store(samples, history, start) < LARGEST_SAMPLE:
        for n in range(len(samples)):
            for value in samples[n]:
                if not abs(value) < LARGEST_SAMPLE:
                    state.first_good, state.bad_flags = state.count + n + 1, _GAP
    state.count += len(samples)
    find_steps(state, history)
    return len(samples)


@vector_kernel
def _copy(source: Floats, target: Floats) -> None:
    for n in range(np.uint64(len(source))):
        target[n] = source[n]


@vector_kernel
def _store(samples: Floats, history: Floats, start: int) -> float:
    """Returns the sum of the samples' sizes, which shows at no extra cost whether one is bad."""
    flat = samples.reshape(-1)
    size = 0.0
    for n in range(np.uint64(len(flat))):
        size += math.fabs(flat[n])
    if len(history) == 1:
        _copy(flat, history[0, start:])
    else:
        alpha, beta = history[0, start:], history[1, start:]
        for n in range(len(samples)):
            k = np.uint64(n)
            alpha[k], beta[k] = clarke(flat[3 * n], flat[3 * n + 1], flat[3 * n + 2])
    return size
