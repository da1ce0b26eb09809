"""One stream of samples, and the estimators that it feeds."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gridbeat.config.addresses import Address
from gridbeat.config.node import ChannelSettings
from gridbeat.health import SourceHealth
from gridbeat.hub import Channel, Hub
from gridbeat.records.ring import SampleRing
from gridbeat_estimators import Estimator, Flag
from gridbeat_estimators.jit import Floats
from gridbeat_protocol.errors import ProtocolError

_UNSYNCED = int(Flag.CLOCK_UNSYNCED)
_LATEST_NS = 2**62


@dataclass(frozen=True)
class Layout:
    """What a stream carries. Some formats also say which columns are voltages, and of what grid."""

    sample_rate: float
    conductors: int
    voltages: tuple[int, ...] | None = None
    nominal: float | None = None


@dataclass(frozen=True, slots=True)
class Tap:
    """One channel's share of a stream. `columns` is None where it takes all, in their order."""

    channel: Channel
    estimator: Estimator
    columns: list[int] | None
    ring: SampleRing | None = None


class Stream:
    def __init__(
        self,
        id: str,
        health: SourceHealth,
        hub: Hub,
        channels: Sequence[tuple[ChannelSettings, Channel]],
        make_taps: Callable[["Stream", Layout], list[Tap]],
    ) -> None:
        self.id, self.health, self.channels = id, health, channels
        self.heard_at = time.monotonic()
        self.retired = False  # Another source has taken its id, or it was dropped to make room.
        self.sender: Address | str = f"stream {id}"
        self._hub, self._make_taps = hub, make_taps
        self.layout = Layout(0, 0)
        self._taps: list[Tap] = []

    def lay_out(self, layout: Layout) -> None:
        """Get ready for blocks of this kind. Raises ProtocolError if no channel can use them."""
        if layout != self.layout:
            self._taps, self.layout = self._make_taps(self, layout), layout

    def feed(self, samples: Floats, start_ns: int, time_quality: int, finite: bool = False) -> None:
        """Measure the next block, shaped (n, conductors), and publish what it completes.

        `finite` says that the block cannot hold a NaN, and saves looking for one.
        """
        health = self.health
        if not 0 <= start_ns < _LATEST_NS:
            raise ProtocolError("time", f"{start_ns} is not a Unix time in nanoseconds")
        # One cheap pass finds any NaN or infinity.
        if not (finite or math.isfinite((flat := samples.ravel()).dot(flat))):
            health.reject("nan", self.sender, f"stream {self.id} has a sample that is no number")
        health.samples += len(samples)
        span_s = (len(samples) - 1) / self.layout.sample_rate
        health.observe_latency(time.time() - start_ns * 1e-9 - span_s)
        self.heard_at = time.monotonic()

        for tap in self._taps:
            own = samples if tap.columns is None else samples.take(tap.columns, axis=1)
            reports = tap.estimator.process(own, start_ns)
            tap.channel.time_quality = time_quality
            if time_quality:
                reports["flags"] |= _UNSYNCED
            if tap.ring:
                tap.ring.add(own, start_ns)
            self._hub.publish(tap.channel, reports)

    def interrupt(self) -> None:
        """Samples were lost before the next block."""
        for tap in self._taps:
            tap.estimator.interrupt()
            if tap.ring:
                tap.ring.interrupt()
