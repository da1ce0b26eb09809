"""C37.118 data frames decoded a second, beside the synchrophasor package, in CPU time.

Both check every CRC. Ours also finds the frames in the byte stream and scales the values. The
baseline is handed single frames and only parses them, since its scaling step takes a time that
grows faster than the count of stations, and would flatter us.
"""

import collections
import collections.abc
import time
from collections.abc import Callable

import numpy as np

from gridbeat_protocol import c37118
from gridbeat_protocol.c37118 import Analog, Config, DataCodec, Digital, Format, Phasor, Station

# The baseline misreads float frequencies.
FORMAT = Format.POLAR | Format.FLOAT_PHASORS | Format.FLOAT_ANALOGS
STREAM_BYTES = 1 << 19


def frames_per_second(decode: Callable[[], int]) -> float:
    """The best of three runs; `decode` returns its count of frames."""
    best = 0.0
    for _ in range(3):
        start = time.process_time()
        best = max(best, decode() / (time.process_time() - start))
    return best


def measure(stations: int) -> None:
    from synchrophasor.frame import CommonFrame

    phasors = tuple(Phasor(name) for name in ("VA", "VB", "VC", "V1"))
    block = Station("Bay", 1, phasors, (Analog("P"),), (Digital(),), format=FORMAT)
    config = Config(1, 50, (block,) * stations)
    (config_frame,), size = c37118.encode_config(config), config.frame_size
    count = STREAM_BYTES // size
    times = 1_700_000_000_000_000_000 + 20_000_000 * np.arange(count)
    values = 230 * np.exp(1j * np.random.default_rng(0).uniform(-3, 3, (count, 4 * stations)))
    stream = DataCodec(config).encode(times, phasors=values, frequency=50.01, rocof=0, analogs=1)

    def cut(content: bytes, step: int) -> list[bytes]:
        return [content[start : start + step] for start in range(0, len(content), step)]

    their_config = CommonFrame.convert2frame(config_frame)
    singles = cut(stream, size)[: count // 8]

    def theirs() -> int:
        for frame in singles:
            CommonFrame.convert2frame(frame, their_config)
        return len(singles)

    baseline = frames_per_second(theirs)
    print(f"{stations} station(s), {size} bytes a frame: synchrophasor {baseline:,.0f} frames/s")
    receiver = c37118.Receiver()
    receiver.receive(config_frame)
    for label, step in [("64 kB", 65536), ("1460 bytes", 1460), ("one frame", size)]:
        chunks = cut(stream, step)

        def ours(chunks: list[bytes] = chunks) -> int:
            runs = [event for chunk in chunks for event in receiver.receive(chunk)]
            return sum(len(run) for run in runs if isinstance(run, c37118.Data))

        speed = frames_per_second(ours)
        print(f"  reads of {label:>10}: {speed:>11,.0f} frames/s, {speed / baseline:6.1f} times")


def main() -> None:
    # The baseline still uses a name that Python 3.10 removed.
    collections.Sequence = collections.abc.Sequence  # type: ignore[attr-defined]
    for stations in (1, 4, 100):
        measure(stations)


if __name__ == "__main__":
    main()
