"""Three-phase streams that one core holds, per method, beside a numpy baseline."""

import itertools
import time
from collections.abc import Callable

import numpy as np

from gridbeat_estimators import METHODS, create
from gridbeat_estimators.jit import Floats
from gridbeat_estimators.signals import Signal

_REPEATS = 40
_TURN = np.exp(2j * np.pi / 3)


def streams(*jobs: Callable[[int], object]) -> list[float]:
    """Seconds of signal per second of CPU, at best. Jobs take turns, on the same machine."""
    costs = np.empty((_REPEATS, len(jobs)))
    for second, (index, job) in itertools.product(range(_REPEATS), enumerate(jobs)):
        started = time.thread_time()
        job(second)
        costs[second, index] = time.thread_time() - started
    return list(1 / costs[1:].min(axis=0))  # The first second compiles and settles.


def baseline(samples: Floats) -> Callable[[int], object]:
    a, b, c = samples.T
    return lambda _: np.angle(2 / 3 * (a + _TURN * b + _TURN**2 * c))


def stream(method: str, samples: Floats, blocks_per_s: int) -> Callable[[int], None]:
    estimator = create(method, sample_rate=len(samples), phases=3)
    blocks = np.split(samples, blocks_per_s)

    def one_second(second: int) -> None:
        for index, block in enumerate(blocks):
            estimator.process(block, (second * blocks_per_s + index) * 10**9 // blocks_per_s)

    return one_second


def main() -> None:
    # A whole number of cycles, so that the same second can follow itself.
    signal = Signal(frequency=51, snr_db=70)
    fast, slow = signal.samples(12_800, 12_800, 3), signal.samples(4800, 4800, 3)
    print("Streams a core. The baseline is numpy's Clarke transform and np.angle, at 12.8 kHz.")
    print(f"{'':18}{'baseline':>9}{'12.8 kHz, 1 s blocks':>22}{'ratio':>7}{'4.8 kHz, 20 ms':>16}")
    for method in METHODS:
        base, bulk, live = streams(
            baseline(fast), stream(method, fast, 1), stream(method, slow, 50)
        )
        print(f"{method:18}{base:9,.0f}{bulk:22,.0f}{bulk / base:7.2f}{live:16,.0f}", flush=True)
