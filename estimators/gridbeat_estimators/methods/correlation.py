"""The period as the lag at which the wave is uncorrelated with its own derivative.

With x the wave, d its central difference and T a whole lag, summed over the last T samples and
over the phases:

    B = Σ d[m]·x[m-T] - x[m]·d[m-T]    positive while T is shorter than the period
    C = Σ x[m]·x[m-T]
    E = Σ x[m]² + x[m-T]²              A = 2C/E is 1 for a periodic wave

The period lies where B/T crosses zero between two lags. It assumes nothing of the wave's shape,
so harmonics are signal and not error. The sums slide, so a sample costs the same at any lag.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gridbeat_estimators.core.estimator import Estimator
from gridbeat_estimators.core.method import Method
from gridbeat_estimators.core.quality import PERIODIC
from gridbeat_estimators.core.settings import Setup
from gridbeat_estimators.core.tagging import Guard
from gridbeat_estimators.core.tracker import Lookback, Track, TrackerOptions
from gridbeat_estimators.core.tracking_estimator import TrackingEstimator
from gridbeat_estimators.core.upsampling import Upsampler
from gridbeat_estimators.jit import Floats, Record, kernel

_SAMPLES_PER_CYCLE = 128  # Fewer, and the line between two lags misses on harmonics.
# A is high at multiples of the period too, so the lag must be confined.
_LOWEST, _HIGHEST = 2 / 3, 4 / 3
_LAGS = 4  # T-1 to T+2 are kept up, so that a lag that wavers is not summed afresh.
_B, _C, _E = range(3)
_RESUM_CYCLES = 64
_LOST_CYCLES = 5
_SEARCH_PERIODS = (1.0, 1.3, 0.85)  # Where to look again when lost, in nominal cycles.

_STATE = np.dtype(
    [
        ("cycle", np.float64),
        ("lag", np.int64),
        ("lags", np.int64, (_LAGS,)),  # The lag whose sums each slot holds; 0 for none.
        ("sums", np.float64, (_LAGS, 3)),
        ("peak_energy", np.float64),
        ("age", np.int64),
        ("lost", np.int64),
        ("searches", np.int64),
    ]
)


class CorrelationOptions(TrackerOptions):
    upsample: bool = Field(True, description="Interpolate up to 128 samples a cycle first.")
    post_filter: Literal["none", "mean", "protection", "metering"] = "protection"
    rocof_cycles: float = Field(0.25, gt=0, le=100)
    # Its own guard sees small steps, and lets a fast ramp begin unflagged.
    step_floor: float = Field(0.05, gt=0)


class Correlation:
    def __init__(self, setup: Setup, options: CorrelationOptions) -> None:
        factor = math.ceil(_SAMPLES_PER_CYCLE / setup.cycle) if options.upsample else 1
        self._upsampler = Upsampler(factor, setup.phases)
        self._sample_rate = setup.sample_rate
        self._states = np.zeros(1, _STATE)
        self._states["cycle"] = cycle = setup.cycle * factor
        self._states["lag"] = round(cycle)
        self._lookback = Lookback(2 * (math.ceil(cycle / _LOWEST) + _LAGS), (setup.phases,))
        self._phases = (0.0,) * setup.phases
        self.range_hz = (_LOWEST * setup.nominal, _HIGHEST * setup.nominal)
        self.longest_delay = setup.cycle / _LOWEST + self._upsampler.delay + 2
        self.warmup = setup.samples(2.5) + 2 * self._upsampler.delay

    def process(self, samples: Floats) -> tuple[Track]:
        wave = self._lookback.extend(self._upsampler.process(samples))
        frequency, delay = np.empty(len(samples)), np.empty(len(samples))
        _track(
            wave.reshape(-1),
            self._phases,
            self._upsampler.factor,
            self._upsampler.delay,
            self._sample_rate,
            self._states,
            frequency,
            delay,
        )
        return (Track(frequency, delay),)


@kernel
def _track(
    wave: Floats,
    phases: tuple[float, ...],
    factor: int,
    added_delay: int,
    sample_rate: float,
    states: NDArray[np.void],
    frequency: Floats,
    delay: Floats,
) -> None:
    """`wave` is interleaved by phase. `phases` is a tuple so that its length is compiled in."""
    state = states[0]
    m = len(wave) // len(phases) - len(frequency) * factor - 1  # d[m] needs x[m+1].
    for n in range(len(frequency)):
        total = 0.0
        for _ in range(factor):
            _slide(state, wave, phases, m)
            total += _period(state)
            m += 1
        period = total / factor**2
        frequency[n] = sample_rate / period
        # One whole period and half a sample, from the middle of the samples just averaged.
        delay[n] = period + added_delay + 1 / factor - 0.5


@kernel
def _slide(state: Record, wave: Floats, phases: tuple[float, ...], m: int) -> None:
    """Bring the sums of the four lags up to sample m."""
    for slot in range(_LAGS):
        lag = state.lag - 1 + ((slot - state.lag + 1) & (_LAGS - 1))
        b, c, e = state.sums[slot, _B], state.sums[slot, _C], state.sums[slot, _E]
        if state.lags[slot] == lag:
            new, old = _terms(wave, phases, m, lag), _terms(wave, phases, m - lag, lag)
            b, c, e = b + (new[_B] - old[_B]), c + (new[_C] - old[_C]), e + (new[_E] - old[_E])
        else:
            state.lags[slot] = lag
            b = c = e = 0.0
            for k in range(m - lag + 1, m + 1):
                new = _terms(wave, phases, k, lag)
                b, c, e = b + new[_B], c + new[_C], e + new[_E]
        state.sums[slot, _B], state.sums[slot, _C], state.sums[slot, _E] = b, c, e


@kernel
def _terms(wave: Floats, phases: tuple[float, ...], m: int, lag: int) -> tuple[float, float, float]:
    step = np.uint64(len(phases))
    b = c = e = 0.0
    for phase in range(len(phases)):
        now = np.uint64(m * len(phases) + phase)
        then = np.uint64((m - lag) * len(phases) + phase)
        b += (wave[now + step] - wave[now - step]) * wave[then]
        b -= (wave[then + step] - wave[then - step]) * wave[now]
        c += wave[now] * wave[then]
        e += wave[now] ** 2 + wave[then] ** 2
    return b, c, e


@kernel
def _period(state: Record) -> float:
    """The period now, or NaN if the wave does not repeat. Moves the lag towards it."""
    lag = state.lag
    slot, next_slot = lag & (_LAGS - 1), (lag + 1) & (_LAGS - 1)
    here, there = state.sums[slot, _B] * (lag + 1), state.sums[next_slot, _B] * lag
    fraction = here / (here - there) if here > there else math.copysign(2.0, here)
    if fraction > 1.1 and lag < state.cycle / _LOWEST:
        state.lag += 1
    elif fraction < -0.1 and lag > state.cycle / _HIGHEST - 1:
        state.lag -= 1

    # Rounding builds up in sliding sums, and what a large signal leaves would swamp a small one.
    energy = state.sums[slot, _E]
    state.peak_energy = max(state.peak_energy, energy)
    state.age += 1
    if state.age > _RESUM_CYCLES * state.cycle or energy < 1e-4 * state.peak_energy:
        for stale in range(_LAGS):
            state.lags[stale] = 0
        state.age, state.peak_energy = 0, 0.0

    # At few samples a cycle, only the nearer lag need match the wave.
    nearer = next_slot if fraction > 0.5 else slot
    if -1 < fraction < 2 and 2 * state.sums[nearer, _C] > PERIODIC * state.sums[nearer, _E] > 0:
        state.lost = 0
        return float(lag + fraction)
    state.lost += 1
    if state.lost > _LOST_CYCLES * state.cycle:  # Harmonics can trap the lag at a lesser peak.
        state.lag = round(state.cycle * _SEARCH_PERIODS[state.searches % len(_SEARCH_PERIODS)])
        state.lost, state.searches = 0, state.searches + 1
    return math.nan


def _build(setup: Setup, options: CorrelationOptions) -> Estimator:
    # A flag anywhere under the post-filter counts, so it needs little widening of its own.
    guard = Guard(lag=0.25, slew_hz_s=40, before=0.25, after=0.25)
    return TrackingEstimator(setup, options, lambda: Correlation(setup, options), guard)


CORRELATION = Method(
    "correlation", "The lag at which the wave repeats: for any shape", CorrelationOptions, _build
)
