"""From the last sample that a report needs to a WebSocket client; and the time to start."""

import contextlib
import socket
import statistics
import subprocess
import sys
import time

import numpy as np
import orjson
from websockets.sync.client import connect

from benchmarks._load import BLOCK, BLOCKS_PER_S, SAMPLE_RATE, running_node, sending
from gridbeat_estimators import create

_STREAMS, _SECONDS, _WARM_UP_S = 100, 12, 2


def delays_ms(idle_subscribers: int) -> None:
    """The other subscribers take what is sent into their sockets, but do not parse it."""
    look_ahead = round(create(sample_rate=SAMPLE_RATE).lookahead_s * SAMPLE_RATE) // BLOCK
    with running_node() as node, contextlib.ExitStack() as stack:
        url = f"ws://{node.http}/api/v1/stream"
        for number in range(idle_subscribers):
            stack.enter_context(_bare_subscriber(node.http.port, f"{number % 10}"))
        stream = stack.enter_context(connect(url, proxy=None, max_queue=None))
        sender = stack.enter_context(sending(node.udp, _STREAMS, _SECONDS))
        origin_s, received, cpu_s = sender.recv(), [], node.cpu_s()
        with contextlib.suppress(TimeoutError):
            while True:
                message = stream.recv(2)
                received.append((time.monotonic(), message))
        sent_at, cores = sender.recv(), (node.cpu_s() - cpu_s) / _SECONDS
        encodings = node.metric("gridbeat_subscriber_encoded_reports_total")
        encodings /= node.metric("gridbeat_reports_total")
    delays = [
        1e3 * (at - sent_at[tag + look_ahead][int(report["channel"])])
        for at, message in received
        for report in orjson.loads(message).get("reports", [])
        if (tag := round((report["time"] - origin_s) * BLOCKS_PER_S)) > _WARM_UP_S * BLOCKS_PER_S
    ]
    median, p99 = np.percentile(delays, [50, 99])
    print(f"{idle_subscribers + 1:11}{median:11.2f}{p99:8.2f}{cores:7.2f}{encodings:20.2f}")


def _bare_subscriber(port: int, channel: str) -> socket.socket:
    sock = socket.create_connection(("127.0.0.1", port))
    sock.sendall(
        f"GET /api/v1/stream?channels={channel} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    assert b" 101 " in sock.recv(4096)
    return sock


def wall_s(*arguments: str) -> float:
    def once() -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(5))


def main() -> None:
    print(f"{_STREAMS} streams: from sending the last needed datagram to reading its report")
    print(
        f"{'subscribers':>11}{'median ms':>11}{'p99 ms':>8}{'cores':>7}{'encodings a report':>20}"
    )
    delays_ms(0)
    delays_ms(199)
    with running_node() as node:
        print(f"serve is ready in {node.ready_s:.2f} s", end="; ")
    print(f"importing numba and FastAPI takes {wall_s('-c', 'import numba, fastapi'):.2f} s")
    print(f"--help answers in {wall_s('-m', 'gridbeat', '--help'):.2f} s", end="; ")
    print(f"the baseline, importing typer, takes {wall_s('-c', 'import typer'):.2f} s")
