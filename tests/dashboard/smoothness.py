"""Measures the aggregator's page under load: python -m tests.dashboard.smoothness"""

import asyncio
import contextlib
import tempfile
from pathlib import Path

import numpy as np

from tests.dashboard.browser import visit
from tests.service import rig

SITES, ROUNDS, ROUND_S = 100, 4, 15

FRAME_GAPS = """(seconds) => new Promise((resolve) => {
    const times = [];
    const frame = (now) => times.push(now) && now - times[0] < 1000 * seconds
        ? requestAnimationFrame(frame) : resolve(times.slice(1).map((t, at) => t - times[at]));
    requestAnimationFrame(frame);
})"""


async def start_grid(stack, folder, *script):
    """A simulated 50 Hz grid, a node and an aggregator, each a process. Gives the last."""
    random = np.random.default_rng(1)
    places = zip(random.uniform(45, 53, SITES), random.uniform(0, 24, SITES), strict=True)
    rows = [f"site {n},{lat:.2f},{lon:.2f},12000" for n, (lat, lon) in enumerate(places, 1)]
    (folder / "sites.csv").write_text("\n".join(["name,lat,lon,kinetic_mws", *rows]))
    grid = ("simulate", "--grid", folder / "sites.csv", "--nominal", 50)
    _, node = await rig.spawn_node(stack, "--data-dir", folder / "node")
    printing = await rig.spawn(stack, *grid, f"--config-for={node.addresses['http']}")
    (config := folder / "grid.toml").write_bytes((await printing.communicate())[0])
    ports = ("--http", rig.ANY_PORT, "--c37118", "off", "--data-dir", folder / "aggregator")
    process = await rig.spawn(stack, "aggregate", "--config", config, *ports)
    aggregator = await rig.ready_client(stack, process)
    await rig.spawn(stack, *grid, *script, f"--to={node.addresses['udp']}")
    return aggregator


async def measure():
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        aggregator = await start_grid(stack, folder, "--event", "20,load_loss,site 7,1200")
        page = (await visit(stack, aggregator.addresses["http"])).page
        await page.get_by_text(f"{SITES} of {SITES}").wait_for()
        chrome = await page.context.new_cdp_session(page)
        await chrome.send("Performance.enable", {"timeDomain": "threadTicks"})

        async def metrics():
            answer = await chrome.send("Performance.getMetrics")
            return {each["name"]: each["value"] for each in answer["metrics"]}

        print("frames/s  gap p99, ms  longest, ms  main thread, %  heap, MB  DOM nodes")
        for _ in range(ROUNDS):
            before = await metrics()
            gaps_ms = np.array(await page.evaluate(FRAME_GAPS, ROUND_S))
            busy_s = (await metrics())["TaskDuration"] - before["TaskDuration"]
            await chrome.send("HeapProfiler.collectGarbage")
            heap = await chrome.send("Runtime.getHeapUsage")
            heap_mb = (heap["usedSize"] + heap["backingStorageSize"]) / 1e6
            print(
                f"{1000 / gaps_ms.mean():8.1f}{np.percentile(gaps_ms, 99):13.0f}"
                f"{gaps_ms.max():13.0f}{100 * busy_s / ROUND_S:16.0f}{heap_mb:10.1f}"
                f"{(await metrics())['Nodes']:11.0f}"
            )


if __name__ == "__main__":
    asyncio.run(measure())
