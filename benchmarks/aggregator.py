"""What an aggregator costs, with history on and a trip to study, fed through real sockets.

The baseline is a client that only reads the same reports from WebSockets and parses their JSON.
"""

import asyncio
import contextlib
import multiprocessing
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
import numpy as np
import orjson
import psutil
import uvloop
from websockets.asyncio.client import connect

from benchmarks._sites import Case, Feeder
from gridbeat.senders.grid_text import toml_lines

_MEASURED_S, _TRIP_AFTER_S = 10, 5


CASES = [
    Case(sites, rate, links, pmus)
    for pmus in (False, True)
    for sites, rate in ((1000, 10), (200, 60))
    for links in (10, sites)
]


def main() -> None:
    print("sites  rate  links      kind   of a core   x baseline   in use   late   event after")
    for case in CASES:
        with _listen() as listener, _listen() as pmu_listener:
            root = f"ws://127.0.0.1:{listener.getsockname()[1]}"
            urls = [f"{root}/{link}" for link in range(case.links)]
            trip_s = multiprocessing.Value("d", np.inf, lock=False)
            with _running(Feeder(case, trip_s).run, listener, pmu_listener):
                with _running(_only_read, urls) as reader:
                    time.sleep(3)
                    baseline = _share_of_core(reader, lambda: time.sleep(2))
                if case.pmus:
                    root = f"c37118://127.0.0.1:{pmu_listener.getsockname()[1]}"
                    urls = [f"{root}/{link + 1}" for link in range(case.links)]
                print(_measure(case, urls, trip_s, baseline), flush=True)


def _listen() -> socket.socket:
    return socket.create_server(("127.0.0.1", 0), backlog=2048)


def _measure(case: Case, urls: list[str], trip_s, baseline: float) -> str:
    sites = [
        {
            "name": str(at + 1),
            "url": urls[at % case.links],
            "lat": lat,
            "lon": lon,
            "kinetic_mws": 1e3,
        }
        for at, (lat, lon) in enumerate(case.positions().tolist())
    ]
    with _aggregator({"nominal": 60, "rate": case.rate, "site": sites}) as (process, http):
        for _ in range(30):
            if http.get("/system").json()["sites"] < case.sites:
                time.sleep(0.5)
        late_before = sum(site["late"] for site in http.get("/sites").json())
        trip_s.value = time.time() + _TRIP_AFTER_S
        heard_s: list[float] = []
        url = f"ws://{http.base_url.netloc.decode()}/api/v1/stream?channels=system"
        share = _share_of_core(process, lambda: asyncio.run(_hear_events(url, heard_s)))
        late = sum(site["late"] for site in http.get("/sites").json()) - late_before
        used = http.get("/system").json()["sites"]
    kind = "C37.118" if case.pmus else "node"
    told = f"{heard_s[0] - trip_s.value:.2f} s" if heard_s else "never"
    return (
        f"{case.sites:5} {case.rate:5} {case.links:6} {kind:>9} "
        f"{share:11.0%} {share / baseline:12.1f} "
        f"{used:8} {late:6}   {told}"
    )


async def _hear_events(url: str, heard_s: list[float]) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_MEASURED_S), connect(url, proxy=None) as stream:
            async for message in stream:
                if orjson.loads(message).get("event", {}).get("kind") == "generation_loss":
                    heard_s.append(time.time())


def _share_of_core(process: psutil.Process, wait: Callable[[], None]) -> float:
    cpu_s, started = sum(process.cpu_times()[:2]), time.perf_counter()
    wait()
    return float(sum(process.cpu_times()[:2]) - cpu_s) / (time.perf_counter() - started)


@contextlib.contextmanager
def _aggregator(settings: dict) -> Iterator[tuple[psutil.Process, httpx.Client]]:
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "aggregator.toml")).write_text("\n".join(toml_lines(settings)))
        command = [sys.executable, "-m", "gridbeat", "aggregate", "--config", str(config)]
        command += ["--http", "127.0.0.1:0", "--c37118", "off", "--data-dir", folder]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                ready = next(line for line in process.stderr if "ready: " in line)
                # Its warnings are shown, and must not fill the pipe.
                threading.Thread(
                    target=sys.stderr.writelines, args=[process.stderr], daemon=True
                ).start()
                base_url = f"http://{re.findall(r'http ([0-9.:]+)', ready)[0]}/api/v1"
                with httpx.Client(base_url=base_url, trust_env=False, timeout=60) as http:
                    yield psutil.Process(process.pid), http
            finally:
                process.kill()
                process.wait()


@contextlib.contextmanager
def _running(main: Callable, *arguments: object) -> Iterator[psutil.Process]:
    process = multiprocessing.Process(target=_run, args=(main, *arguments))
    process.start()
    try:
        yield psutil.Process(process.pid)
    finally:
        process.kill()
        process.join()


def _run(main: Callable, *arguments: object) -> None:
    uvloop.run(main(*arguments))


async def _only_read(urls: list[str]) -> None:
    async def read(url: str) -> None:
        async with connect(url, proxy=None, compression=None) as stream:
            while True:
                orjson.loads(await stream.recv(decode=False))

    await asyncio.gather(*map(read, urls))
