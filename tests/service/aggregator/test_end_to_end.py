"""Waveforms in, events out: a simulated grid, two nodes and an aggregator, each a process."""

import asyncio

import pytest

from tests.service import rig

PLANT, PLANT_MW, PLANT_AT = "Peach Pit", 1500, (33.1, -83.8)


async def test_a_trip_is_located_and_a_restarted_node_raises_no_event(stack, tmp_path):
    def serve(folder, *ports):
        return rig.spawn_node(stack, "--nominal", 60, "--data-dir", tmp_path / folder, *ports)

    (_, steady), (victim, shaky) = await asyncio.gather(serve("steady"), serve("shaky"))
    nodes = [node.addresses for node in (steady, shaky)]
    grid = ("simulate", "--grid", "eastern")
    printing = await rig.spawn(stack, *grid, *(f"--config-for={node['http']}" for node in nodes))
    (config := tmp_path / "aggregator.toml").write_bytes((await printing.communicate())[0])
    ports = ("--http", rig.ANY_PORT, "--c37118", "off", "--data-dir", tmp_path / "aggregator")
    process = await rig.spawn(stack, "aggregate", "--config", config, *ports)
    aggregator = await rig.ready_client(stack, process)
    stream = await aggregator.subscribe("channels=system", max_queue=None)

    async def reporting(sites):
        return (await aggregator.get("system"))["sites"] == sites

    script = ("--event", f"18,trip,{PLANT}")
    await rig.spawn(stack, *grid, *script, *(f"--to={node['udp']}" for node in nodes))
    await rig.until(lambda: reporting(18))
    await stream.until(lambda: len(stream.reports) > 120)
    victim.kill()
    await rig.until(lambda: reporting(9))
    assert set((await aggregator.get("system"))["left_out"].values()) <= {"absent"}
    await serve("shaky", "--udp", nodes[1]["udp"], "--http", nodes[1]["http"])
    await rig.until(lambda: reporting(18))

    def events():
        return [notice["event"] for notice in stream.notices if notice["type"] == "event"]

    await stream.until(lambda: len(events()) >= 2, within_s=60)
    first, second = events()[:2]
    assert first["id"] == second["id"]
    assert second["kind"] == "generation_loss"
    assert second["time"] == pytest.approx(stream.reports[0]["time"] + 18, abs=1)
    assert second["candidates"][0]["name"] == PLANT
    assert (second["lat"], second["lon"]) == pytest.approx(PLANT_AT, abs=0.5)
    assert second["size_mw"] == pytest.approx(PLANT_MW, rel=0.2)
    times = [report["time"] for report in stream.reports]
    assert [round(60 * (each - times[0])) for each in times] == list(range(len(times)))
