"""Three phases as two axes, and two axes as two sequences."""

import numpy as np
from numpy.typing import NDArray

from gridbeat_estimators.jit import Floats, allocating_kernel, kernel

_ROOT_THIRD = 1 / np.sqrt(3)


@kernel
def clarke(a: float, b: float, c: float) -> tuple[float, float]:
    """The α and β axes. For a balanced set, α is phase A, and β lags it by 90 degrees."""
    return (2 * a - b - c) * (1 / 3), (b - c) * _ROOT_THIRD


@allocating_kernel
def space_vector(samples: Floats) -> NDArray[np.complex128]:
    """α + jβ of samples shaped (n, 3); of samples shaped (n, 1), the one phase as it is."""
    vector = np.empty(len(samples), np.complex128)
    for n in range(len(samples)):
        if samples.shape[1] == 1:
            vector[n] = samples[n, 0]
        else:
            alpha, beta = clarke(samples[n, 0], samples[n, 1], samples[n, 2])
            vector[n] = complex(alpha, beta)
    return vector


@kernel
def sequence(alpha: complex, beta: complex, turn: int) -> complex:
    """The positive (`turn` 1) or negative (`turn` -1) sequence of the two axes' phasors."""
    return (alpha + turn * 1j * beta) / 2
