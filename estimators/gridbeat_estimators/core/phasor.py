"""Phasor, frequency and ROCOF from FIR windows that are evaluated only at the tags.

The carrier is folded into the taps, so the samples need no demodulation and there is no
oscillator to drift. Frequency and ROCOF are differences of the angle over three adjacent
samples, which is exact for a tone whatever the window.
"""

import cmath
import functools
import math

import numpy as np

from gridbeat_estimators.core.sequences import sequence
from gridbeat_estimators.core.window_design import response
from gridbeat_estimators.core.windows import Windows
from gridbeat_estimators.jit import Floats, kernel, vector_kernel

# Rows of the taps: a pair for the phasor, then three pairs each for frequency and for ROCOF.
FREQUENCY_TAPS, ROCOF_TAPS = 2, 8
# Rows of the gain table, whose columns span the method's range of frequency.
GAIN, IMAGE_GAIN, CHIRP_BIAS, IMAGE_ERROR_HZ = range(4)
_GAIN_POINTS = 257


@functools.lru_cache(maxsize=64)
def make_taps(windows: Windows, sample_rate: float, nominal: float) -> Floats:
    """The later half of each filter, as real and imaginary rows. The earlier is its conjugate."""
    half = len(windows.phasor) // 2 + 1
    carrier = np.exp(-2j * np.pi * nominal / sample_rate * np.arange(-half, half + 1))
    filters = [np.pad(windows.phasor, 1) * carrier]
    shared = windows.rocof is windows.frequency
    for window in [windows.frequency] if shared else [windows.frequency, windows.rocof]:
        centred = np.pad(window, 1) * carrier
        later, earlier = np.roll(centred, 1), np.roll(centred, -1)
        filters += [centred, (later - earlier) / 2j, (later + earlier) / 2 - centred]
    taps = np.array([part[half:] for taps in filters for part in (taps.real, taps.imag)])
    taps[:, 0] /= 2  # Folding counts the centre twice.
    return taps


@functools.lru_cache(maxsize=64)
def make_gains(
    windows: Windows, sample_rate: float, nominal: float, range_hz: tuple[float, float]
) -> Floats:
    """How the windows answer a tone, at each frequency of the range."""
    hz = np.linspace(*range_hz, _GAIN_POINTS)
    half = len(windows.phasor) // 2
    time_s = np.arange(-half, half + 1) / sample_rate
    stack = np.array([windows.phasor, windows.phasor * time_s**2, windows.frequency])
    gain, spread_s2, frequency_gain = response(stack, hz - nominal, sample_rate).T
    image_gain, _, frequency_leak = response(stack, hz + nominal, sample_rate).T
    image_error_hz = 2 * hz * np.abs(frequency_leak / frequency_gain)
    return np.array([gain, image_gain, np.pi * spread_s2 / gain, image_error_hz])


@kernel
def look_up(gains: Floats, row: int, place: float) -> float:
    """A row of the gain table, at `place` from 0 to 1 along the range."""
    position = place * (_GAIN_POINTS - 1)
    below = min(int(position), _GAIN_POINTS - 2)
    return float(
        gains[row, below] + (position - below) * (gains[row, below + 1] - gains[row, below])
    )


@kernel
def axis_phasors(history: Floats, centre: int, taps: Floats) -> tuple[complex, complex]:
    """The phasor window's output for α and β. For one phase, β is 0."""
    alpha = _filter(history[0], centre, taps)
    return alpha, _filter(history[1], centre, taps) if len(history) == 2 else 0j


@kernel
def unfiltered(output: complex, gain: float, image_gain: float) -> complex:
    """The peak phasor X of a real signal, from the output (gain·X + image_gain·X*) / 2."""
    return 2 * (gain * output - image_gain * output.conjugate()) / (gain**2 - image_gain**2)


@kernel
def motion(
    history: Floats, centre: int, taps: Floats, first_row: int, turn: int
) -> tuple[float, float, float]:
    """How one sequence moves, per sample: its turn, the change of that, and its relative growth."""
    now, odd, even = _filter_three(history[0], centre, taps, first_row)
    if len(history) == 2:
        beta_now, beta_odd, beta_even = _filter_three(history[1], centre, taps, first_row)
        now = sequence(now, beta_now, turn)
        odd = sequence(odd, beta_odd, turn)
        even = sequence(even, beta_even, turn)
    power = now.real**2 + now.imag**2
    if not 0 < power < math.inf:
        return math.nan, math.nan, 0.0
    inverse = now.conjugate() * (1 / power)
    later, earlier = 1 + (even + 1j * odd) * inverse, 1 + (even - 1j * odd) * inverse
    after, before = cmath.phase(later), -cmath.phase(earlier)
    return (after + before) / 2, after - before, (_size(later) - _size(earlier)) / 2


@kernel
def _size(value: complex) -> float:
    return math.sqrt(value.real**2 + value.imag**2)


@vector_kernel
def _filter(signal: Floats, centre: int, taps: Floats) -> complex:
    real = imag = 0.0
    middle = np.uint64(centre)  # Unsigned indices need no wrap-around check, and so vectorise.
    for k in range(np.uint64(taps.shape[1])):
        later, earlier = signal[middle + k], signal[middle - k]
        real += (later + earlier) * taps[0, k]
        imag += (later - earlier) * taps[1, k]
    return complex(real, imag)


@vector_kernel
def _filter_three(
    signal: Floats, centre: int, taps: Floats, first_row: int
) -> tuple[complex, complex, complex]:
    rows = taps[first_row:]
    s0 = s1 = s2 = s3 = s4 = s5 = 0.0
    middle = np.uint64(centre)
    for k in range(np.uint64(taps.shape[1])):
        later, earlier = signal[middle + k], signal[middle - k]
        even, odd = later + earlier, later - earlier
        s0 += even * rows[0, k]
        s1 += odd * rows[1, k]
        s2 += even * rows[2, k]
        s3 += odd * rows[3, k]
        s4 += even * rows[4, k]
        s5 += odd * rows[5, k]
    return complex(s0, s1), complex(s2, s3), complex(s4, s5)
