"""Sites that are the channels of a node, read from its WebSocket."""

import asyncio
import time
from collections.abc import Sequence
from urllib.parse import urlencode

import orjson
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from gridbeat.aggregator.links.base import Context
from gridbeat.aggregator.links.inbox import read_reports
from gridbeat.config.aggregator import SiteSettings
from gridbeat.health import SourceHealth
from gridbeat.hub import Channel
from gridbeat.sockets import describe, keep_dialling

_PATIENCE_S = 5.0
_LONGEST_QUERY = 4000  # Servers and proxies refuse a request line of about twice this.


class NodeLink:
    def __init__(self, url: str, sites: Sequence[SiteSettings], context: Context) -> None:
        self._url, self._context = url, context
        self.health = SourceHealth(url, url)
        settings, hub = context.settings, context.service.hub
        self._channels = {
            site.remote_name: hub.add(
                Channel(site.name, "node", settings.nominal, settings.report_rate, source=url)
            )
            for site in sites
        }

    async def run(self) -> None:
        await keep_dialling(self._attempt)

    def _dial(self) -> connect:
        query = urlencode({"channels": ",".join(self._channels)})
        return connect(
            f"{self._url}?{query}" if len(query) <= _LONGEST_QUERY else self._url,
            proxy=None,
            compression=None,
            open_timeout=_PATIENCE_S,
            ping_interval=_PATIENCE_S,
            ping_timeout=_PATIENCE_S,
            close_timeout=0.5,
        )

    async def _attempt(self) -> bool:
        health, packets = self.health, self.health.packets
        check = asyncio.get_running_loop().call_later(2 * _PATIENCE_S, self._name_the_silent)
        try:
            async with self._dial() as socket:
                health.connected = True
                while True:
                    self._receive(await socket.recv(decode=False))
        except (OSError, UnicodeError, WebSocketException) as error:
            reason = "disconnected" if health.connected else "unreachable"
            health.warn(reason, "the node", f"{describe(error)}; trying again")
        finally:
            health.connected = False
            check.cancel()
        return health.packets > packets

    def _receive(self, content: bytes) -> None:
        health = self.health
        health.packets += 1
        try:
            message = orjson.loads(content)
            if message["type"] == "lost":
                health.lost += message["count"]
            elif message["type"] == "reports":
                rows = read_reports(message["reports"], self._channels)
                self._context.inbox.rows += rows
                if rows:
                    health.observe_latency(time.time() - rows[-1][1][0] / 1e9)
        except (KeyError, TypeError, ValueError) as error:
            health.reject("junk", "the node", f"a message is not what a node sends: {error!r}")

    def _name_the_silent(self) -> None:
        silent = [name for name, channel in self._channels.items() if channel.recent is None]
        if silent:
            names = ", ".join(map(repr, silent[:5])) + ", ..." * (len(silent) > 5)
            self.health.warn("silence", "the node", f"it has sent nothing of channel {names}")
