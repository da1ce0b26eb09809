"""Lines up the reports of many channels into rows, one for each tag."""

import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from gridbeat_estimators import REPORT, Flag
from gridbeat_estimators.core.tags import NS_PER_S
from gridbeat_estimators.reports import Reports, join, unknown_reports

_SILENT_AFTER_S = 2.0  # A column is no longer waited for after this.
_HORIZON_S = 30  # A column further than this from the rest has a wrong clock.
_ON_TAG_NS = 100_000


class Aligner:
    """A row is released once every live column has reached its tag, or after `wait_s`.

    Time is that of the median column, so one with a wrong clock drags nobody along. `late` and
    `early` count, for each column, the reports that came after their row or far before it.
    """

    def __init__(self, columns: int, rate: int, wait_s: float) -> None:
        self._rate, self._wait_s = rate, wait_s
        self.late, self.early = np.zeros(columns, np.int64), np.zeros(columns, np.int64)
        self._newest = np.zeros(columns, np.int64)
        self._heard_at = np.full(columns, -np.inf)
        self._absent = unknown_reports(np.zeros(columns, np.int64), Flag.GAP).tobytes()
        self._rows: dict[int, Reports] = {}
        self._next: int | None = None  # The first tag that is not yet released.
        self._reached: deque[tuple[int, float]] = deque()  # Tags of the median column, and when.

    @property
    def waiting(self) -> bool:
        return bool(self._rows)

    def push(self, columns: NDArray[np.int64], reports: Reports, now: float) -> None:
        """Each column's reports must be in order. Those that fall between tags are passed over."""
        if not len(reports):
            return
        seconds, within_ns = np.divmod(reports["time_ns"], NS_PER_S)
        slots, excess = np.divmod((within_ns + _ON_TAG_NS) * self._rate, NS_PER_S)
        tags = seconds * self._rate + slots
        self._newest[columns], self._heard_at[columns] = tags, now
        first = self._follow_median(tags, now)

        on_tag = excess <= 2 * _ON_TAG_NS * self._rate
        late, early = tags < first, tags > first + _HORIZON_S * self._rate
        np.add.at(self.late, columns[late & on_tag], 1)
        np.add.at(self.early, columns[early & on_tag], 1)
        on_tag &= ~(late | early)
        for tag in np.unique(tags[on_tag]).tolist():
            if tag not in self._rows:
                self._rows[tag] = np.frombuffer(bytearray(self._absent), REPORT)
            own = on_tag & (tags == tag)
            self._rows[tag][columns[own]] = reports[own]

    def pop(self, now: float) -> tuple[NDArray[np.int64], Reports]:
        """The times of the rows that are due, and the rows. What is absent is flagged as a gap."""
        tags: list[int] = []
        if self._next is not None and self._rows:
            last = self._next - 1
            while self._reached and now - self._reached[0][1] >= self._wait_s:
                last = max(last, self._reached.popleft()[0])
            live = self._newest[now - self._heard_at < _SILENT_AFTER_S]
            live = live[np.abs(live - self._next) <= _HORIZON_S * self._rate]
            # A column that is further behind than the wait could never be in time.
            live = live[live >= self._next - (self._wait_s + _SILENT_AFTER_S) * self._rate]
            last = max(last, int(live.min())) if len(live) else last
            tags = sorted(tag for tag in self._rows if tag <= last)
            self._next = last + 1
        seconds, slots = np.divmod(np.array(tags, np.int64), self._rate)
        times_ns = seconds * NS_PER_S + (slots * NS_PER_S + self._rate // 2) // self._rate
        rows = join([self._rows.pop(tag) for tag in tags]).reshape(len(tags), len(self._newest))
        rows["time_ns"] = times_ns[:, None]
        return times_ns, rows

    def _follow_median(self, arriving: NDArray[np.int64], now: float) -> int:
        """Note how far time has come, and start afresh if it has jumped. Gives the next tag."""
        live = np.sort(self._newest[now - self._heard_at < _SILENT_AFTER_S])
        lower, upper = int(live[(len(live) - 1) // 2]), int(live[len(live) // 2])
        wall = time.time() * self._rate  # Only breaks a tie.
        median = lower if abs(lower - wall) < abs(upper - wall) else upper
        behind, horizon = (self._wait_s + _SILENT_AFTER_S) * self._rate, _HORIZON_S * self._rate
        if self._next is None or not -behind <= median - self._next <= horizon:
            near = arriving[np.abs(arriving - median) <= horizon]
            self._next = int(near.min(initial=median))
            self._rows.clear()
            self._reached.clear()
        if not self._reached or median > self._reached[-1][0]:
            self._reached.append((median, now))
        return self._next
