"""The streaming engine: rows of many sites in, the system frequency and events out.

Rows are screened and combined one by one, from state that changes only on a tick: every half
second of rows, counted from the first. Calls are cut at the ticks, so results do not depend on
how the caller cuts the rows.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridbeat_estimators.widearea.events import Event
from gridbeat_estimators.widearea.gappy import Floats, Ints
from gridbeat_estimators.widearea.grid import Grid, Plant, Site
from gridbeat_estimators.widearea.history import Record
from gridbeat_estimators.widearea.location import LOCATORS
from gridbeat_estimators.widearea.screening import Screen, Status
from gridbeat_estimators.widearea.system import Summaries, summarize, unknown_summaries
from gridbeat_estimators.widearea.tracker import KEEP_S, Tracker


@dataclass(frozen=True)
class Update:
    """What a run of rows gave. Summaries are `SUMMARY` arrays with an entry for each row.

    `islands` is empty while the grid is whole; its keys are the numbers in `island`. That and
    `status` have the shape (rows, sites). `events` holds each new revision, in order.
    """

    names: Sequence[str]
    system: Summaries
    areas: dict[str, Summaries]
    islands: dict[int, Summaries]
    island: Ints
    status: NDArray[np.uint8]
    events: list[Event]

    def left_out(self, row: int = -1) -> dict[str, str]:
        """The sites that are not in a row's system frequency, and why, as {"oslo": "spike"}."""
        statuses = zip(self.names, self.status[row].tolist(), strict=True)
        return {name: Status(status).name.lower() for name, status in statuses if status}


class Monitor:
    """Follows the frequency of a grid, and detects, sizes and locates its events.

    `row_rate` is in rows per second. `mw_per_hz` is the loss that moves this grid's nadir by 1 Hz;
    without it, sizes come from the sites' inertia. `locator` is a key of `LOCATORS`. `wander_hz` is
    the rms by which the calm grid moves in a second, which is otherwise learnt from the first rows.

    >>> monitor = Monitor([Site("a", kinetic_mws=3), Site("b", kinetic_mws=1)], 50, 10)
    >>> monitor.process([0], [[50.0, 50.5]]).system["frequency"]
    array([50.125])
    """

    def __init__(
        self,
        sites: Sequence[Site],
        nominal: float,
        row_rate: float,
        *,
        plants: Sequence[Plant] = (),
        mw_per_hz: float | None = None,
        locator: str = "response",
        wander_hz: float | None = None,
    ) -> None:
        if locator not in LOCATORS:
            raise ValueError(f"no locator is named {locator!r}; choose {' or '.join(LOCATORS)}")
        self._grid = grid = Grid(sites, plants, nominal, row_rate, mw_per_hz, locator, wander_hz)
        self._keep = max(grid.rows(KEEP_S), 8 * grid.tick_rows)
        self._record = Record(self._keep, len(sites))
        self._screen = Screen(grid)
        self._tracker = Tracker(grid, self._record)

    def process(
        self,
        time_ns: ArrayLike,
        frequency: ArrayLike,
        angle: ArrayLike | None = None,
        rocof: ArrayLike | None = None,
    ) -> Update:
        """Take rows of an even time grid, with NaN where a site is absent or not valid.

        `time_ns` has the shape (rows,) and the others (rows, sites). Angles are in radians against
        a nominal cosine, wrapped or not. A site without a ROCOF gets the slope of its frequency
        over the last half second. Rows that are skipped count as absent.

        Raises ValueError, and changes nothing, if a shape is wrong or time does not advance.
        """
        times = np.asarray(time_ns, np.int64)
        if times.ndim != 1:
            raise ValueError(f"time_ns must have the shape (rows,), not {times.shape}")
        columns = [
            self._table("frequency", frequency, len(times)) - self._grid.nominal,
            self._table("angle", angle, len(times)),
            self._table("rocof", rocof, len(times)),
        ]
        last = self._record.time_ns.last(1)
        steps = np.diff(np.concatenate([last, times])) * (self._grid.row_rate / 1e9)
        if (steps < 0.5).any():
            raise ValueError(f"time must advance by 1/{self._grid.row_rate:g} s or more each row")
        skipped = np.zeros(len(times), np.int64)
        skipped[len(times) - len(steps) :] = np.maximum(np.rint(steps) - 1, 0)

        parts, events = [], []
        for start, end in itertools.pairwise(np.union1d(np.flatnonzero(skipped), [0, len(times)])):
            events += self._skip(int(skipped[start]))
            for part in self._advance(times[start:end], *(table[start:end] for table in columns)):
                parts.append(part)
                events += part.events
        return self._join(parts, events)

    def weigh(self, kinetic_mws: Sequence[float | None]) -> None:
        """Give each site another inertia, from the next row on. Open events carry on."""
        self._grid.weigh(self._table("kinetic_mws", np.array([kinetic_mws], float), 1)[0])

    def finish(self) -> list[Event]:
        """Make the open events final, at the end of the data."""
        return self._tracker.finish()

    def _table(self, name: str, values: ArrayLike | None, rows: int) -> Floats:
        shape = (rows, len(self._grid.names))
        if values is None:
            return np.broadcast_to(np.nan, shape)
        table = np.asarray(values, np.float64, order="C")
        if table.shape != shape:
            raise ValueError(f"{name} must have the shape {shape}, not {table.shape}")
        return np.where(np.isfinite(table), table, np.nan)

    def _skip(self, rows: int) -> list[Event]:
        """Pass over absent rows, though no more than are remembered."""
        if rows == 0:
            return []
        ahead_ns = np.arange(1, min(rows, self._keep) + 1) * (1e9 / self._grid.row_rate)
        times = self._record.time_ns.last(1) + np.rint(ahead_ns).astype(np.int64)
        absent = self._table("absent", None, len(times))
        parts = self._advance(times, absent, absent, absent)
        return [event for part in parts for event in part.events]

    def _advance(self, times: Ints, *tables: Floats) -> Iterator[Update]:
        tick_rows = self._grid.tick_rows
        ticks = range(tick_rows - self._record.count % tick_rows, len(times), tick_rows)
        for start, end in itertools.pairwise([0, *ticks, len(times)]):
            part = self._combine(times[start:end], *(table[start:end] for table in tables))
            if self._record.count % tick_rows == 0:
                self._screen.tick()
                part.events.extend(self._tracker.tick())
            yield part

    def _combine(self, times: Ints, deviation: Floats, angle: Floats, rocof: Floats) -> Update:
        grid, record, islands = self._grid, self._record, self._tracker.islands
        main = islands.main
        reported, status = self._screen.process(deviation, main)
        screened = np.where(status == Status.USED, reported, np.nan)
        record.time_ns.append(times)
        record.reported.append(reported)
        record.screened.append(screened)
        record.angle.append(np.where(status == Status.FROZEN, np.nan, angle))

        earlier = record.screened.last(len(times) + grid.tick_rows)[: -grid.tick_rows]
        slope = np.full(screened.shape, np.nan)
        known = slice(len(times) - len(earlier), None)
        slope[known] = (screened[known] - earlier) / grid.tick_s
        rows = (grid, times, screened, np.where(np.isnan(rocof), slope, rocof))

        reason = np.where(islands.adrift, Status.ADRIFT, Status.ISLANDED).astype(np.uint8)
        groups = islands.groups if len(islands.groups) > 1 else {}
        return Update(
            grid.names,
            summarize(*rows, np.ones_like(main), main),
            {
                name: summarize(*rows, members, islands.largest_part(members))
                for name, members in grid.areas.items()
            },
            {label: summarize(*rows, members, members) for label, members in groups.items()},
            np.tile(islands.labels.astype(np.int32), (len(times), 1)),
            np.where((status == Status.USED) & ~main, reason, status),
            [],
        )

    def _join(self, parts: list[Update], events: list[Event]) -> Update:
        grid = self._grid
        none = unknown_summaries(np.empty(0, np.int64))
        no_rows = np.empty((0, len(grid.names)), np.uint8)

        def island(part: Update, label: int) -> Summaries:
            if label in part.islands:
                return part.islands[label]
            return unknown_summaries(part.system["time_ns"])

        return Update(
            grid.names,
            np.concatenate([none, *(part.system for part in parts)]),
            {name: np.concatenate([none, *(p.areas[name] for p in parts)]) for name in grid.areas},
            {
                label: np.concatenate([island(part, label) for part in parts])
                for label in sorted({label for part in parts for label in part.islands})
            },
            np.concatenate([no_rows.astype(np.int32), *(part.island for part in parts)]),
            np.concatenate([no_rows, *(part.status for part in parts)]),
            events,
        )
