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
from gridbeat_estimators.widearea.mimics import is_step

SIGMAS = 5.5
NOISE_S = 10
# A change must be this many times the largest of the seconds before it.
NOVELTY = 2
# An event takes this long to reach every site; none other is looked for meanwhile.
HOLD_OFF_S = 5
RING_DOWN_S = 30
# A few seconds can be calm by chance, so at first a guess counts as this much measurement.
GUESS_S = 5
KNOWN_WANDER_S = 60
# Wander goes further as this power of the time, between a random walk and a steady drift.
WANDER_POWER = 0.75
# Ambient reaches all sites at once. If they have been this many times further apart than they
# were, a wave has crossed the grid, and this share of the change is enough.
STAGGER = 2
STAGGER_SITES = 16
STAGGERED_SHARE = 2 / 3
# A wave is gentle if its leaders move by less than this in a second, and this many times the rest.
GENTLE_HZ = 0.02
GENTLE_TIMES = 6
# A rounded reading flips by one step for no cause.
ROUNDING_STEPS = 1.5


@dataclass(frozen=True)
class Sign:
    """A change over `lag_s` of at least `smallest_hz`, which may take `rise_s` to build up.

    It is compared with the `recent_s` before that (a beat between modes, or half the slowest
    cycle) and with `ambient_s` of calm. Until that is measured, the rms change is taken to be
    `usual_hz`, as in a large interconnection.
    """

    lag_s: float
    smallest_hz: float
    rise_s: float
    usual_hz: float = 0
    recent_s: float = 5
    ambient_s: float = 600


# The floors run from a few times the 1 mHz that a good sensor resolves towards a dead band.
PARTING = Sign(lag_s=1, smallest_hz=0.004, rise_s=2, recent_s=10, ambient_s=120)
TOGETHER = (
    Sign(lag_s=1, smallest_hz=0.008, rise_s=3, usual_hz=0.002),
    Sign(lag_s=3, smallest_hz=0.015, rise_s=5, usual_hz=0.003),
    Sign(lag_s=6, smallest_hz=0.025, rise_s=8, usual_hz=0.0045),
)


@dataclass(frozen=True)
class Alert:
    """Something began within the last `within_s`; the `leaders` saw most of it.

    `together` is the direction, 1 or -1, in which all `watched` sites moved; 0 if some parted.
    """

    within_s: float
    leaders: Ints
    watched: Mask
    together: int


class Trigger:
    def __init__(self, grid: Grid, record: Record) -> None:
        self._grid = grid
        self._record = record
        self._keep = grid.ticks(TOGETHER[0].ambient_s)
        self._levels = History(grid.ticks(TOGETHER[-1].lag_s) + 1, (len(grid.names),))
        self._changes = {sign: History(self._keep, (1,)) for sign in TOGETHER}
        self._changes[PARTING] = History(grid.ticks(PARTING.ambient_s), (len(grid.names),))
        self._calm = History(self._keep, dtype=np.bool_)
        self._quiet_ticks = self._keep

    def tick(self, levels: Floats, watched: Mask) -> Alert | None:
        grid = self._grid
        self._levels.append(np.where(watched, levels, np.nan)[None])
        self._quiet_ticks += 1
        self._calm.append(np.array([self._quiet_ticks > grid.ticks(RING_DOWN_S)]))
        changes = {sign: self._change(sign) for sign in (PARTING, *TOGETHER)}
        common = gappy.median(np.array(list(changes.values())), axis=1)
        self._changes[PARTING].append((changes[PARTING] - common[0])[None])
        for sign, change in zip(TOGETHER, common[1:], strict=True):
            self._changes[sign].append(np.array([[change]]))
        if self._quiet_ticks <= grid.ticks(HOLD_OFF_S):
            return None

        seen = [PARTING] if self._sites_part() else []
        seen += [sign for sign in TOGETHER if self._sites_move_together(sign, changes[sign])]
        if not seen:
            return None
        self._quiet_ticks = 0
        change = changes[seen[0]]
        direction = int(np.sign(gappy.median(change)))
        parted = seen[0] is PARTING
        clear = (
            np.abs(change) if parted else change * direction
        ) - SIGMAS / 2 * self._level_noise()
        reporting = int(np.count_nonzero(~np.isnan(clear)))
        leaders = np.argsort(-clear)[: min(max(quorum(reporting), 3), reporting)]
        if not parted:
            return Alert(seen[0].rise_s, leaders, watched, direction)
        # A gentle wave parts the sites most when half have joined in, which is long after it began.
        lead = change[leaders] * direction
        gentle = lead.min() > 0 and lead.max() < min(GENTLE_HZ, GENTLE_TIMES * abs(common[0]))
        earlier, now = gappy.median(self._changes[PARTING].last(2)[:, leaders], axis=1) * direction
        if gentle and earlier > now / 2:
            return Alert(TOGETHER[0].rise_s, leaders, watched, direction)
        return Alert(PARTING.rise_s, leaders, watched, 0)

    def _change(self, sign: Sign) -> Floats:
        lag = self._grid.ticks(sign.lag_s)
        levels = self._levels.last(lag + 1)
        return np.where(len(levels) > lag, levels[-1] - levels[0], np.nan)

    def _sites_part(self) -> bool:
        now = np.abs(self._changes[PARTING].last(1)[0])
        reporting = int(np.count_nonzero(~np.isnan(now)))
        needed = quorum(reporting)
        going_on = gappy.peak(self._recent(PARTING))
        sites = np.flatnonzero(now > np.maximum(PARTING.smallest_hz, NOVELTY * going_on))
        if reporting < 3 or len(sites) < needed:
            return False
        # A ring-down wanders from site to site, so a swing must be new to the grid as a whole.
        if not self._calm.last(1)[0] and now[sites].max() < NOVELTY * np.sort(going_on)[-needed]:
            return False

        ambient = self._ambient(PARTING, PARTING.rise_s)
        own, measured_s = self._scatter(ambient[:, sites])
        fleet = gappy.median(ambient[-self._grid.ticks(GUESS_S) :].ravel()) * gappy.SIGMA_PER_MAD
        # Among many sites some always look calmer than they are, the more so the less is known.
        own = np.maximum(own, fleet * np.sqrt(GUESS_S / (GUESS_S + measured_s)))
        own *= np.sqrt(1 + 2 * GUESS_S / np.maximum(measured_s, self._grid.tick_s))
        limit = SIGMAS * np.maximum(own, self._level_noise()[sites])
        limit = np.maximum(limit, self._rounding()[sites])
        return int(np.sum((now[sites] > limit) & ~self._stepped(sites))) >= needed

    def _stepped(self, sites: Ints) -> Mask:
        """Sites that went from one level to another at once, as a sensor can and a rotor cannot."""
        grid = self._grid
        levels = self._levels.last(grid.ticks(PARTING.lag_s) + 1)
        rows = self._record.reported.last(len(levels) * grid.tick_rows)[:, sites]
        return is_step(rows, levels[0, sites], levels[-1, sites])

    def _staggered(self, sign: Sign) -> bool:
        """Whether the sites have moved at different times, as they did not before."""
        past = self._changes[PARTING].last(self._grid.ticks(sign.rise_s + PARTING.recent_s))
        heard = np.flatnonzero(~np.isnan(past[-1]))
        quietest = np.argsort(self._level_noise()[heard])[: max(STAGGER_SITES, len(heard) // 4)]
        spread = gappy.median(np.abs(past[:, heard[quietest]]), axis=1)
        rise = self._grid.ticks(sign.rise_s)
        before = spread[:-rise][~np.isnan(spread[:-rise])]
        # The spread of a few sites varies that much by chance.
        if len(before) == 0 or len(heard) < STAGGER_SITES:
            return False
        return bool(np.count_nonzero(spread[-rise:] > STAGGER * gappy.median(before)) > 1)

    def _sites_move_together(self, sign: Sign, change: Floats) -> bool:
        common = float(self._changes[sign].last(1)[0, 0])
        if not abs(common) > STAGGERED_SHARE * sign.smallest_hz:
            return False
        needed = max(sign.smallest_hz, SIGMAS * self._wander(sign))
        needed *= STAGGERED_SHARE if sign.lag_s > PARTING.lag_s and self._staggered(sign) else 1
        if abs(common) < max(NOVELTY * gappy.peak(self._recent(sign))[0], needed):
            return False
        rounding = self._rounding()
        if abs(common) < gappy.median(rounding[~np.isnan(change)]):
            return False
        clear = change * np.sign(common) - SIGMAS / 2 * self._level_noise() > abs(common) / 2
        return int(clear.sum()) >= min(quorum(int(np.sum(~np.isnan(change)))), len(change))

    def _wander(self, sign: Sign) -> float:
        """The ambient's rms change. Long lags take long to measure, and lean on the shortest."""

        def blend(measured: Sign, guess: float, guess_s: float) -> float:
            (own,), (own_s,) = self._scatter(self._ambient(measured, sign.rise_s))
            return float(np.sqrt(np.average([own**2, guess**2], weights=[own_s, guess_s])))

        growth = sign.lag_s**WANDER_POWER
        known = self._grid.wander_hz
        guess = (sign.usual_hz / growth, 1) if known is None else (known, KNOWN_WANDER_S)
        in_a_second = blend(TOGETHER[0], *guess)
        return blend(sign, in_a_second * growth, 4 * GUESS_S * sign.lag_s)

    def _scatter(self, magnitudes: Floats) -> tuple[Floats, Floats]:
        """Each column's standard deviation, from its magnitudes, and the seconds it rests on."""
        measured_s = np.count_nonzero(~np.isnan(magnitudes), axis=0) * self._grid.tick_s
        return np.nan_to_num(gappy.mean(magnitudes)) * np.sqrt(np.pi / 2), measured_s

    def _ambient(self, sign: Sign, rise_s: float) -> Floats:
        """The size of the changes in calm times, before this one could have begun."""
        past = self._changes[sign].last(self._keep)
        before = slice(-self._grid.ticks(rise_s))
        return np.asarray(np.abs(past[before][self._calm.last(len(past))[before]]))

    def _recent(self, sign: Sign) -> Floats:
        """The changes just before this one could have begun, with all of the last event's rise."""
        grid = self._grid
        skip = max(1, min(grid.ticks(sign.rise_s), self._quiet_ticks - grid.ticks(HOLD_OFF_S)))
        return self._changes[sign].last(skip + grid.ticks(sign.recent_s))[:-skip]

    def _rounding(self) -> Floats:
        """The change that each site's rounding alone could explain."""
        rows = self._record.reported.last(self._grid.rows(NOISE_S))
        return ROUNDING_STEPS * gappy.resolution(rows)

    def _level_noise(self) -> Floats:
        """What each site's noise alone does to the difference of two medians."""
        grid = self._grid
        rows = self._record.reported.last(grid.rows(NOISE_S))[: -grid.tick_rows]
        return np.asarray(gappy.noise(rows) * np.sqrt(np.pi / grid.tick_rows))
