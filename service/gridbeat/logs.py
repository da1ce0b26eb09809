"""Logging: to standard error, with each kind of fault told once in a while and not every time."""

import logging
import time
from collections.abc import Hashable

from gridbeat.recordings.text import printable

_REPEAT_AFTER_S = 600
_MOST_KEYS = 200


class OnceLog:
    """Logs a warning for a key, and then not again for ten minutes."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._told: set[Hashable] = set()
        self._since = time.monotonic()

    def warning(self, key: Hashable, message: str, *values: object) -> None:
        if time.monotonic() - self._since > _REPEAT_AFTER_S:
            self._told, self._since = set(), time.monotonic()
        if key in self._told or len(self._told) == _MOST_KEYS:
            return
        self._told.add(key)
        # Senders choose some of this text, so it may hold no control character.
        self._logger.warning("%s", printable(message % values))
        if len(self._told) == _MOST_KEYS:
            self._logger.warning("too many kinds of fault: for now, new ones are only counted")


def configure(level: int = logging.INFO) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("gridbeat").setLevel(level)
