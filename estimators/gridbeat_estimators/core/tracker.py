"""Methods that give a frequency at every sample: what one must provide, and what it may use."""

from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pydantic import Field

from gridbeat_estimators.core.settings import Options
from gridbeat_estimators.jit import Floats


class Track(NamedTuple):
    """One estimate for each input sample.

    Estimate n describes the signal `delay[n]` samples before sample n. A method that updates now
    and then gives an infinite delay in between. A value of NaN says that it has lost the signal.
    """

    value: Floats
    delay: Floats


class Tracker(Protocol):
    """A method's own state. A new one is made after every gap, and sees only finite samples."""

    range_hz: tuple[float, float]
    longest_delay: float  # Samples. A report waits this long for an estimate, and no longer.
    warmup: int  # Samples. Estimates before this many are not used.

    def process(self, samples: Floats) -> tuple[Track, ...]:
        """From samples shaped (n, phases): frequency, and then ROCOF if it has its own."""


class TrackerOptions(Options):
    """The shared stages that follow a tracker. Lengths are in nominal cycles."""

    hold: bool = Field(True, description=Options.model_fields["hold"].description)
    guard: bool = Field(True, description="Flag a transient where frequency moves too fast.")
    post_filter: Literal["none", "mean", "protection", "metering"] = Field(
        "mean", description="A mean of 2 cycles, or a raised sine of 3 or of 12."
    )
    rocof_cycles: float = Field(6.0, gt=0, le=100, description="The span of the slope fitted.")


class Lookback:
    """Puts the last `length` samples before each block, so that a kernel can index backwards."""

    def __init__(self, length: int, shape: tuple[int, ...] = (), dtype: DTypeLike = float) -> None:
        self.length = length
        self._tail: NDArray[np.generic] = np.zeros((length, *shape), dtype)

    def extend(self, block: NDArray[np.generic]) -> Floats:
        """The kept samples, zero at first, and then the block: it starts at index `length`."""
        joined = np.concatenate([self._tail, block])
        self._tail = joined[len(block) :]
        return joined  # type: ignore[return-value]
