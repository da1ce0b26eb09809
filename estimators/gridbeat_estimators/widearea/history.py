"""The latest rows of a stream, in fixed memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class History:
    """Keeps at least the last `keep` rows. `count` is the number ever appended."""

    def __init__(self, keep: int, row: tuple[int, ...] = (), dtype: type = np.float64) -> None:
        self._keep = keep
        self._rows: NDArray[Any] = np.empty((2 * keep, *row), dtype)
        self._end = 0
        self.count = 0

    def append(self, rows: NDArray[Any]) -> None:
        """Add up to `keep` rows."""
        if self._end + len(rows) > len(self._rows):
            self._rows[: self._keep] = self.last(self._keep)
            self._end = self._keep
        self._rows[self._end : self._end + len(rows)] = rows
        self._end += len(rows)
        self.count += len(rows)

    def last(self, rows: int) -> NDArray[Any]:
        """A view, good until the next append, of the last `rows` rows or as many as are kept."""
        return self._rows[self._end - min(rows, self._keep, self._end) : self._end]


class Record:
    """What the sites reported lately. Frequencies are in Hz from nominal."""

    def __init__(self, keep: int, sites: int) -> None:
        self.time_ns = History(keep, dtype=np.int64)
        # A trip begins just as a spike does, so events are studied on rows that keep their spikes.
        self.reported = History(keep, (sites,))
        self.screened = History(keep, (sites,))
        self.angle = History(keep, (sites,))

    @property
    def count(self) -> int:
        return self.time_ns.count
