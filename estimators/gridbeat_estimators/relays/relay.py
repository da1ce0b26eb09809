"""The elements of one channel, and the synchro-check of two."""

from collections.abc import Sequence

import numpy as np

from gridbeat_estimators.relays.bank import Bank, Operations
from gridbeat_estimators.relays.elements import Element, SynchroCheck
from gridbeat_estimators.reports import REPORT, Reports, join

_SAME_TAG_NS = 2000  # A PMU rounds its tags, often to the microsecond.
_MOST_WAITING = 2000


class Relay:
    """Any cut of the reports into blocks gives the same operations.

    An operation is a row of a structured array. `element` is a place in `elements`; `change` is a
    `Change`; `time_ns` is the tag of the report that caused it, and `value` what that measured;
    `pickup_ns` is when the setting was crossed, and `extreme` the furthest value since.
    """

    def __init__(
        self, elements: Sequence[Element], *, nominal: float = 50, report_rate: float | None = None
    ) -> None:
        if any(isinstance(each, SynchroCheck) for each in elements):
            raise ValueError("a SynchroCheck takes two channels: give it to a SynchroRelay")
        self._bank = Bank(len(elements))
        self._bank.assign(0, elements, nominal, report_rate or nominal)

    def process(self, reports: Reports) -> Operations:
        return self._bank.process(reports, np.zeros(len(reports), np.int64))


class SynchroRelay:
    """Compares two channels at the tags that they share, `report_rate` times a second."""

    def __init__(self, check: SynchroCheck, *, report_rate: float = 50) -> None:
        self._bank = Bank(1)
        self._bank.assign(0, [check], nominal=1, report_rate=report_rate)
        self._waiting = [np.empty(0, REPORT)] * 2

    def process(self, side: int, reports: Reports) -> Operations:
        """Take reports of side 0 or 1. One side may lead by a block and 2,000 reports."""
        backward = np.flatnonzero(np.diff(reports["time_ns"]) <= 0) + 1
        pairs = [self._pair(side, run) for run in np.split(reports, backward)]
        first, second = map(join, zip(*pairs, strict=True))
        return self._bank.process(first, np.zeros(len(first), np.int64), second)

    def _pair(self, side: int, reports: Reports) -> tuple[Reports, Reports]:
        earlier = self._waiting[side][-_MOST_WAITING:]
        if len(reports) and len(earlier) and reports["time_ns"][0] <= earlier["time_ns"][-1]:
            earlier = earlier[:0]
        self._waiting[side] = join([earlier, reports])
        first, second = self._waiting
        if not (len(first) and len(second)):
            return first[:0], second[:0]
        nearest = np.searchsorted(second["time_ns"][:-1], first["time_ns"] - _SAME_TAG_NS)
        own = np.flatnonzero(abs(second["time_ns"][nearest] - first["time_ns"]) <= _SAME_TAG_NS)
        other = nearest[own]
        if len(own):
            self._waiting = [first[own[-1] + 1 :], second[other[-1] + 1 :]]
        return first.take(own), second.take(other)
