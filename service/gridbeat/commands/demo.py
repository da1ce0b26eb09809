"""`gridbeat demo`: a node, a signal to feed it, and its readings."""


def command() -> None:
    """Feed a node a simulated voltage over real sockets, and show live readings."""
    import sys

    import orjson
    from websockets.asyncio.client import connect

    from gridbeat.config.addresses import Url
    from gridbeat.config.node import NodeSettings
    from gridbeat.node import Node
    from gridbeat.runtime import run_until_stopped
    from gridbeat.senders import open_sender
    from gridbeat.senders.pacing import play
    from gridbeat.senders.synthetic import WANDER, live_blocks
    from gridbeat_estimators.signals import Signal

    async def demo() -> None:
        import asyncio

        free = {"listen": "127.0.0.1:0"}
        settings = NodeSettings.model_validate({"udp": free, "http": free, "c37118": free})
        print("Starting. The first time, compiling takes a few seconds.", file=sys.stderr)
        async with Node(settings).running() as node, asyncio.TaskGroup() as tasks:
            http = node.addresses["http"]
            print(f"Open http://{http}/docs. Ctrl-C stops.", flush=True)
            async with (
                open_sender(Url("udp", str(node.addresses["udp"])), 50) as send,
                connect(f"ws://{http}/api/v1/stream?rate=2", proxy=None) as stream,
            ):
                blocks = live_blocks(Signal(magnitude=230, phase_laws=WANDER, snr_db=70), 4800, 3)
                tasks.create_task(play(blocks, send, speed=1, live=True))
                async for message in stream:
                    for report in orjson.loads(message).get("reports", []):
                        if report["valid"]:
                            reading = "{frequency:.4f} Hz {rocof:+.3f} Hz/s {magnitude:.1f} V"
                            print(reading.format(**report), flush=True)

    run_until_stopped(demo)
