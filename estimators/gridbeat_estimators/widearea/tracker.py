"""The life of events: opened by a trigger or a split, revised as rows come, and closed."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.bend import find_onset
from gridbeat_estimators.widearea.disturbance import RING_S, describe
from gridbeat_estimators.widearea.events import Event
from gridbeat_estimators.widearea.gappy import Floats, Ints, Mask
from gridbeat_estimators.widearea.grid import Grid
from gridbeat_estimators.widearea.history import Record
from gridbeat_estimators.widearea.imbalance import CROSSING_S
from gridbeat_estimators.widearea.islands import VERDICT_S, Islands
from gridbeat_estimators.widearea.onset import trace
from gridbeat_estimators.widearea.oscillations import WINDOWS_S, OscillationWatch
from gridbeat_estimators.widearea.trigger import Trigger

# Seconds after its onset at which a disturbance is described anew; the last is final.
REVISIONS_S = (1, 3, 6, 15)
KEEP_S = WINDOWS_S[-1]
# A sensor that has lost its signal may report nominal. It shows when the rest are this far off.
OFF_NOMINAL_HZ = 0.003


@dataclass
class _Disturbance:
    onset_row: int
    members: Mask
    # The two sites on whose word it began, until their clocks are found wrong.
    first: Ints | None = None
    due_s: float = REVISIONS_S[0]
    split: bool = False
    announced: Event | None = None


class Tracker:
    def __init__(self, grid: Grid, record: Record) -> None:
        self._grid = grid
        self._record = record
        self._trigger = Trigger(grid, record)
        self._oscillations = OscillationWatch(grid, record)
        self._ids = itertools.count(1)
        self._open: _Disturbance | None = None
        self._trip_row = -np.inf
        self.islands = Islands(grid)

    def tick(self) -> list[Event]:
        grid, record = self._grid, self._record
        levels = self._levels()
        members = self.islands.main
        events: list[Event] = []

        alert = self._trigger.tick(levels, members)
        members = members | self.islands.adrift
        split = self.islands.tick(levels, 0 if alert else self._age_s())
        self._check_clocks()
        if alert:
            onset_row = find_onset(grid, record, alert)
            # A slow sign may come late, and point to an onset that is known already, or to one
            # before the first rows.
            known = self._open.onset_row + grid.rows(CROSSING_S) if self._open else 0
            if onset_row > max(known, grid.tick_rows // 3):
                events += self._cut_short()
                first = None if alert.together else alert.leaders[:2]
                self._open = _Disturbance(onset_row, members, first)
        if split:
            if self._open is None:
                ago = grid.rows(min(split.ago_s + grid.tick_s, KEEP_S / 2))
                self._open = _Disturbance(max(record.count - ago, 1), members)
            self._open.split, self._open.due_s = True, 0
            self._open.members = np.ones_like(members)

        if self._open is not None and (age_s := self._age_s()) >= self._open.due_s:
            self._open.due_s = min((s for s in REVISIONS_S if s > age_s), default=0)
            events += self._revise(self._open, final=age_s >= REVISIONS_S[-1])
        return events + self._watch_oscillations(last=False)

    def finish(self) -> list[Event]:
        events = self._revise(self._open, final=True) if self._open else []
        events += self._watch_oscillations(last=True)
        if (swinging := self._oscillations.event) is not None:
            events.append(self._number(dataclasses.replace(swinging, final=True), swinging))
            self._oscillations.event = None
        return events

    def _check_clocks(self) -> None:
        """Move the onset on, if the sites that set it prove to be ahead of time."""
        disturbance, age_s = self._open, self._age_s()
        if disturbance is None or disturbance.first is None or age_s > VERDICT_S:
            return
        if alert := self.islands.drop_early_clocks(disturbance.first, age_s):
            disturbance.onset_row = find_onset(self._grid, self._record, alert)
            disturbance.first, disturbance.due_s = None, REVISIONS_S[0]

    def _age_s(self) -> float:
        if self._open is None:
            return np.inf
        return (self._record.count - 1 - self._open.onset_row) / self._grid.row_rate

    def _levels(self) -> Floats:
        """Each site's median over the tick, if it has the three values that outvote a spike."""
        rows = self._record.reported.last(self._grid.tick_rows)
        if (at_nominal := rows == 0).any():
            off = np.abs(gappy.median(rows, axis=1)) > OFF_NOMINAL_HZ
            rows = np.where(at_nominal & off[:, None], np.nan, rows)
        enough = np.count_nonzero(~np.isnan(rows), axis=0) >= max(3, len(rows) // 2)
        return np.where(enough, gappy.median(rows), np.nan)

    def _cut_short(self) -> list[Event]:
        """Close the open disturbance as it stands, since the latest rows belong to the next."""
        if self._open is None or (event := self._open.announced) is None:
            return []
        return [self._number(dataclasses.replace(event, final=True), event)]

    def _revise(self, disturbance: _Disturbance, *, final: bool) -> list[Event]:
        state = self.islands
        islands = list(state.groups.values()) if disturbance.split and state.apart else []
        islanded = ~state.main & bool(islands)
        traces = trace(self._grid, self._record, disturbance.onset_row, state.adrift, islanded)
        if final:
            self._open = None
        first_hz = traces.between(0, CROSSING_S)[1][:, disturbance.members]
        if np.isnan(first_hz).all() and not disturbance.announced:
            return []  # it began while no site reported, so there is nothing to measure
        event = describe(self._grid, traces, disturbance.members, islands)

        # With no jump in the angles, what looks like a line trip may be an oscillation's start.
        doubtful = not np.isnan(traces.jump_rad).all() and not traces.switched
        if event.kind == "line_trip" and doubtful and traces.elapsed_s[-1] < RING_S and not final:
            return []
        if event.kind != "oscillation":
            self._trip_row = disturbance.onset_row
        elif final and self._oscillations.event is None:
            # It is the watch's from here, to be closed when it has died away.
            self._trip_row = -np.inf
            self._oscillations.event = self._number(event, disturbance.announced)
            return [self._oscillations.event]
        event = dataclasses.replace(event, final=final)
        disturbance.announced = self._number(event, disturbance.announced)
        return [disturbance.announced]

    def _watch_oscillations(self, *, last: bool) -> list[Event]:
        watch = self._oscillations
        since_trip = 0 if self._open else self._record.count - self._trip_row
        event = watch.tick(since_trip, last=last)
        if event is None:
            return []
        event = self._number(event, watch.event)
        watch.event = None if event.final else event
        return [event]

    def _number(self, event: Event, previous: Event | None) -> Event:
        if previous is None:
            return dataclasses.replace(event, id=next(self._ids), revision=1)
        return dataclasses.replace(event, id=previous.id, revision=previous.revision + 1)
