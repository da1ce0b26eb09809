"""Notices that something has happened, from each site's median frequency in each tick.

Ambient wander moves all sites together, and slowly. So there are two signs of an event: several
sites part from the rest, or all move faster than they have been seen to. Both are changes in a
site's own value, so a site that vanishes or returns shows nothing. To count, a change must stand
clear of the measured ambient and of whatever was already going on, such as a ring-down.
"""

from dataclasses import dataclass

import numpy as np

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.gappy import Floats, Ints, Mask
from gridbeat_estimators.widearea.grid import Grid, quorum
from gridbeat_estimators.widearea.history import History, Record

SIGMAS = 6
AMBIENT_S = 120
# A change must be this many times the largest of the seconds before it.
NOVELTY = 2
NOISE_S = 10
# An event takes this long to reach every site; none other is looked for meanwhile.
HOLD_OFF_S = 5
RING_DOWN_S = 15
# Until the ambient has been measured, it is taken to be a quarter of the smallest change.
PRIOR_S = 5


@dataclass(frozen=True)
class Sign:
    """A change over `lag_s` of at least `smallest_hz`, which may take `rise_s` to build up.

    It is compared with the `recent_s` before that: a beat between modes, or half the slowest cycle.
    """

    lag_s: float
    smallest_hz: float
    rise_s: float
    recent_s: float


# The floors are a few times the 1 mHz that a good sensor resolves, and half a governor's dead band.
PARTING = Sign(lag_s=1, smallest_hz=0.004, rise_s=2, recent_s=10)
TOGETHER = (
    Sign(lag_s=1, smallest_hz=0.008, rise_s=3, recent_s=5),
    Sign(lag_s=3, smallest_hz=0.015, rise_s=5, recent_s=5),
)


@dataclass(frozen=True)
class Alert:
    """Something began within the last `within_s`; the `leaders` saw most of it."""

    within_s: float
    leaders: Ints


class Trigger:
    def __init__(self, grid: Grid, record: Record) -> None:
        self._grid = grid
        self._record = record
        self._keep = grid.ticks(AMBIENT_S)
        self._levels = History(self._keep, (len(grid.names),))
        self._parting = History(self._keep, (len(grid.names),))
        self._together = {sign: History(self._keep) for sign in TOGETHER}
        self._calm = History(self._keep, dtype=np.bool_)
        self._quiet_ticks = self._keep

    def tick(self, levels: Floats, watched: Mask) -> Alert | None:
        grid = self._grid
        self._levels.append(levels[None])
        self._quiet_ticks += 1
        self._calm.append(np.array([self._quiet_ticks > grid.ticks(RING_DOWN_S)]))
        changes = {sign.lag_s: self._change(sign, watched) for sign in (PARTING, *TOGETHER)}
        common = {lag_s: gappy.median(change) for lag_s, change in changes.items()}
        self._parting.append((changes[PARTING.lag_s] - common[PARTING.lag_s])[None])
        for sign, past in self._together.items():
            past.append(np.array([common[sign.lag_s]]))
        if self._quiet_ticks <= grid.ticks(HOLD_OFF_S):
            return None

        seen = [PARTING] if self._sites_part() else []
        seen += [sign for sign in TOGETHER if self._sites_move_together(sign, changes[sign.lag_s])]
        if not seen:
            return None
        self._quiet_ticks = 0
        clear = np.abs(changes[seen[0].lag_s]) - SIGMAS / 2 * self._level_noise()
        reporting = int(np.count_nonzero(~np.isnan(clear)))
        leaders = np.argsort(-clear)[: min(max(quorum(reporting), 3), reporting)]
        return Alert(seen[0].rise_s, leaders)

    def _change(self, sign: Sign, watched: Mask) -> Floats:
        lag = self._grid.ticks(sign.lag_s)
        levels = self._levels.last(lag + 1)
        return np.where(watched & (len(levels) > lag), levels[-1] - levels[0], np.nan)

    def _sites_part(self) -> bool:
        past = self._parting.last(self._keep)
        now = np.abs(past[-1])
        reporting = int(np.count_nonzero(~np.isnan(now)))
        needed = quorum(reporting)
        sites = np.flatnonzero(now > PARTING.smallest_hz)
        if reporting < 3 or len(sites) < needed:
            return False
        sites = sites[now[sites] > self._limit(PARTING, past[:, sites])]
        if len(sites) < needed:
            return False
        sites = sites[now[sites] > SIGMAS * self._level_noise()[sites]]
        if len(sites) < needed:
            return False
        # A ring-down wanders from site to site, so a swing must be new to the grid as a whole.
        going_on = np.sort(gappy.peak(self._recent(PARTING, past)))[-needed]
        return bool(self._calm.last(1)[0] or now[sites].max() > NOVELTY * going_on)

    def _sites_move_together(self, sign: Sign, change: Floats) -> bool:
        past = self._together[sign].last(self._keep)
        now = abs(past[-1])
        if not (now > sign.smallest_hz and now > self._limit(sign, past[:, None])[0]):
            return False
        clear = change * np.sign(past[-1]) - SIGMAS / 2 * self._level_noise() > now / 2
        return int(clear.sum()) >= min(quorum(int(np.sum(~np.isnan(change)))), len(change))

    def _recent(self, sign: Sign, past: Floats) -> Floats:
        """The ticks before this change could have begun, but with all of the last event's rise."""
        grid = self._grid
        skip = max(1, min(grid.ticks(sign.rise_s), self._quiet_ticks - grid.ticks(HOLD_OFF_S)))
        return past[:-skip][-grid.ticks(sign.recent_s) :]

    def _limit(self, sign: Sign, past: Floats) -> Floats:
        before = slice(-self._grid.ticks(sign.rise_s))
        ambient = past[before][self._calm.last(self._keep)[before]]
        measured_s = np.count_nonzero(~np.isnan(ambient), axis=0) * self._grid.tick_s
        sigma = np.nan_to_num(gappy.median(np.abs(ambient))) * gappy.SIGMA_PER_MAD
        prior = 0 if sign is PARTING else sign.smallest_hz / 4
        variance = (measured_s * sigma**2 + PRIOR_S * prior**2) / (measured_s + PRIOR_S)
        going_on = gappy.peak(self._recent(sign, past))
        return np.asarray(np.maximum(SIGMAS * np.sqrt(variance), NOVELTY * going_on))

    def _level_noise(self) -> Floats:
        """What each site's noise alone does to the difference of two medians."""
        grid = self._grid
        rows = self._record.reported.last(grid.rows(NOISE_S))[: -grid.tick_rows]
        return np.asarray(gappy.noise(rows) * np.sqrt(np.pi / grid.tick_rows))
