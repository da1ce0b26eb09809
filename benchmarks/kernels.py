"""Three-phase streams that one core holds, per method, beside a numpy baseline."""

import time
from collections.abc import Callable

import numpy as np

from gridbeat_estimators import METHODS, create
from gridbeat_estimators.jit import Floats
from gridbeat_estimators.signals import Signal

_REPEATS = 25
_CLARKE = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))


def best_streams(one_second: Callable[[int], object]) -> float:
    """Seconds of signal per second of CPU, at best. The first call compiles and settles."""
    costs = []
    for second in range(_REPEATS):
        started = time.thread_time()
        one_second(second)
        costs.append(time.thread_time() - started)
    return 1 / min(costs[1:])


def method_streams(method: str, samples: Floats, blocks_per_s: int) -> float:
    estimator = create(method, sample_rate=len(samples), phases=3)
    blocks = np.split(samples, blocks_per_s)

    def one_second(second: int) -> None:
        for index, block in enumerate(blocks):
            estimator.process(block, (second * blocks_per_s + index) * 10**9 // blocks_per_s)

    return best_streams(one_second)


def main() -> None:
    # A whole number of cycles, so that the same second can follow itself.
    signal = Signal(frequency=51, snr_db=70)
    fast, slow = signal.samples(12_800, 12_800, 3), signal.samples(4800, 4800, 3)
    baseline = best_streams(lambda _: np.angle(fast @ _CLARKE))
    print(f"baseline, numpy's Clarke transform and np.angle at 12.8 kHz: {baseline:,.0f} streams")
    print(f"{'':18}{'12.8 kHz, 1 s blocks':>22}{'of baseline':>13}{'4.8 kHz, 20 ms blocks':>23}")
    for method in METHODS:
        bulk, live = method_streams(method, fast, 1), method_streams(method, slow, 50)
        print(f"{method:18}{bulk:22,.0f}{bulk / baseline:13.2f}{live:23,.0f}", flush=True)
