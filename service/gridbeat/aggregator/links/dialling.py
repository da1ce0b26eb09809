"""Opening a node's WebSocket, and what can go wrong with one."""

from collections.abc import Iterable
from urllib.parse import urlencode

from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

BROKEN = (OSError, UnicodeError, WebSocketException)
JUNK = (KeyError, TypeError, ValueError)

_PATIENCE_S = 5.0
_LONGEST_QUERY = 4000  # Servers and proxies refuse a request line of about twice this.


def dial(url: str, channels: Iterable[str], **query: str) -> connect:
    """If the channels are too many to name, the node sends all that it has."""
    text = urlencode({"channels": ",".join(channels), **query})
    return connect(
        f"{url}?{text if len(text) <= _LONGEST_QUERY else urlencode(query)}",
        proxy=None,
        compression=None,
        open_timeout=_PATIENCE_S,
        ping_interval=_PATIENCE_S,
        ping_timeout=_PATIENCE_S,
        close_timeout=0.5,
    )
