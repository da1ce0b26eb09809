"""Decides, from the past alone, which sites' values to believe in each row."""

import enum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.gappy import Floats, Ints, Mask
from gridbeat_estimators.widearea.grid import Grid

# Generators disconnect well inside this share of nominal.
PLAUSIBLE = 0.1
# A spike is this many interquartile ranges from the site's last values; a steady ramp is about one.
SPIKE_RANGES = 5
SMALLEST_SPIKE_HZ = 0.01
SPIKE_WINDOW_S = 0.4
# No connected site swings this far from the median, and this many times as far as any other.
ALONE_HZ = 0.1
ALONE_TIMES = 4
FROZEN_S = 2.0
SLOWEST_REPORT_S = 1.0


class Status(enum.IntEnum):
    """Whether a site counts towards the system frequency in a row, or why not."""

    USED = 0
    ABSENT = 1
    OUT_OF_RANGE = 2
    SPIKE = 3
    FROZEN = 4
    ADRIFT = 5
    ISLANDED = 6


class Screen:
    def __init__(self, grid: Grid) -> None:
        sites = len(grid.names)
        self._grid = grid
        self._window = np.full((max(5, grid.rows(SPIKE_WINDOW_S)), sites), np.nan)
        self._range = np.full(sites, np.nan)
        self._usual_range = np.full(sites, np.nan)
        # The last report of each site, and the rows since it and between it and the two before.
        self._value = np.full(sites, np.nan)
        self._age = np.zeros(sites, np.int64)
        self._intervals = np.ones((2, sites), np.int64)
        self._unchanged = np.zeros(sites, np.int64)
        self._left_behind = np.zeros(sites, np.int64)

    def process(self, deviation: Floats, joined: Mask) -> tuple[Floats, NDArray[np.uint8]]:
        """The values to study, which keep their spikes, and each one's status.

        The `joined` sites are taken to be in step, and so are also compared with each other.
        """
        wild = np.abs(deviation) > PLAUSIBLE * self._grid.nominal
        values, changed = self._hold_between_reports(np.where(wild, np.nan, deviation))
        status = np.zeros(values.shape, np.uint8)
        peers = np.where(joined, values, np.nan)
        status[self._spikes(values, peers) | alone(peers)] = Status.SPIKE
        frozen = self._frozen(changed, ~np.isnan(values))
        status[frozen] = Status.FROZEN
        status[np.isnan(values)] = Status.ABSENT
        status[wild] = Status.OUT_OF_RANGE
        return np.where(frozen | wild, np.nan, values), status

    def tick(self) -> None:
        """Learn each site's usual scatter, which one short window gives only roughly."""
        blend = self._usual_range + (self._range - self._usual_range) / 10
        self._usual_range = np.where(
            np.isnan(blend), np.fmax(self._range, self._usual_range), blend
        )

    def _hold_between_reports(self, values: Floats) -> tuple[Floats, Mask]:
        """Carry a slow site's report until its next is due, and say where values changed."""
        present = ~np.isnan(values)
        age = _since(present, self._age)
        latest = _carry(values, present, self._value)
        interval = np.vstack([self._age, age[:-1]]) + 1
        newer = _carry(interval, present, self._intervals[0])
        older = _carry(np.vstack([self._intervals[0], newer[:-1]]), present, self._intervals[1])
        changed = present & (values != np.vstack([self._value, latest[:-1]]))
        self._age, self._value = age[-1], latest[-1]
        self._intervals = np.array([newer[-1], older[-1]], np.int64)
        # Two long intervals running are a report rate; one is a drop-out.
        usual = np.minimum(newer, older)
        on_time = (age < usual) & (usual <= self._grid.rows(SLOWEST_REPORT_S))
        return np.where(present | on_time, latest, np.nan), changed

    def _spikes(self, values: Floats, peers: Floats) -> Mask:
        length = len(self._window)
        rows = np.vstack([self._window, values])
        self._window = rows[-length:]
        windows = sliding_window_view(rows[:-1], length, axis=0)
        low, middle, high = gappy.quantiles(windows, (0.25, 0.5, 0.75), axis=-1)
        self._range = (high - low)[-1]
        limit = np.fmax(SPIKE_RANGES * np.fmax(high - low, self._usual_range), SMALLEST_SPIKE_HZ)
        surprise = values - middle
        spikes: Mask = np.abs(surprise) > limit
        if spikes.any() and values.shape[1] > 2:
            # What most sites do at once is the grid's doing.
            spikes &= np.abs(surprise - gappy.median(surprise, axis=1)[:, None]) > limit
        if (new := np.isnan(middle) & ~np.isnan(peers)).any():
            # With no past of its own, a site has only the others to go by.
            low, middle, high = gappy.quantiles(peers, (0.25, 0.5, 0.75), axis=1)
            limit = np.maximum(SPIKE_RANGES * (high - low), SMALLEST_SPIKE_HZ)
            spikes |= new & (np.abs(peers - middle[:, None]) > limit[:, None])
        return spikes

    def _frozen(self, changed: Mask, present: Mask) -> Mask:
        """Sites that have repeated one value for a while, during which most others moved."""
        unchanged = _since(changed, self._unchanged)
        moving = present & (unchanged < self._grid.rows(SLOWEST_REPORT_S / 2))
        lively = np.cumsum(2 * moving.sum(axis=1) >= np.maximum(present.sum(axis=1), 1))[:, None]
        left_behind = lively - _carry(lively + 0 * unchanged, changed, -self._left_behind)
        self._unchanged, self._left_behind = unchanged[-1], left_behind[-1].astype(np.int64)
        return np.asarray(left_behind >= max(self._grid.rows(FROZEN_S), 10))


def alone(values: Floats) -> Mask:
    """In each row, the site that is far from all the others while they agree, if there is one."""
    far = np.zeros(values.shape, bool)
    rows = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1) > ALONE_HZ
    if rows.any():
        apart = np.nan_to_num(np.abs(values[rows] - gappy.median(values[rows], axis=1)[:, None]))
        runner_up = np.partition(apart, -2, axis=1)[:, [-2]]
        far[rows] = apart > np.maximum(ALONE_HZ, ALONE_TIMES * runner_up)
    return far


def _since(happened: Mask, before: Ints) -> Ints:
    """The rows since each column was last true, going on from the counts `before`."""
    latest = gappy.last_true(happened)
    return np.arange(len(happened))[:, None] - np.where(latest < 0, -1 - before, latest)


def _carry(values: Floats | Ints, fresh: Mask, before: Floats | Ints) -> Floats:
    """Each column's latest fresh value, going on from `before`."""
    rows = np.vstack([before, values])
    return np.asarray(rows[gappy.last_true(fresh) + 1, np.arange(rows.shape[1])], float)
