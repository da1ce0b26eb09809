"""Which sites are in step with which.

However hard two connected sites swing, the angle between them stays under half a turn. Sites whose
frequencies have differed for long enough to slip further than that are no longer connected.
"""

from dataclasses import dataclass

import numpy as np

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.gappy import Floats, Ints, Mask
from gridbeat_estimators.widearea.grid import Grid
from gridbeat_estimators.widearea.history import History
from gridbeat_estimators.widearea.mimics import LONGEST_SHIFT_S, is_step, time_shift_s
from gridbeat_estimators.widearea.trigger import Alert

SLIP_CYCLES = 0.5
# Slip is forgotten at this pace, so that a sensor's bias of under 17 mHz never adds up to a split.
MEMORY_S = 30
IN_STEP_HZ = 0.01
APART_S = 1.5
REJOIN_S = 10
REJOIN_HZ = 0.003
# This long after sites part, it is plain whether the rest only follow them late, or lead them.
VERDICT_S = LONGEST_SHIFT_S + 2
# No wave takes this long from the first two sites to the third.
LONGEST_LEAD_S = 2.0


@dataclass(frozen=True)
class Split:
    """Sites that parted from the rest about `ago_s` ago."""

    ago_s: float


@dataclass
class _Parting:
    """Sites that have left the others, by the grid's doing or by a fault of their own."""

    leaving: Ints
    staying: Ints
    ago_s: float
    felt: bool


class Islands:
    """`labels` numbers each site's island. Sites that part by a fault of their own are `adrift`."""

    def __init__(self, grid: Grid) -> None:
        sites = len(grid.names)
        self._grid = grid
        self._levels = History(grid.ticks(MEMORY_S), (sites,))
        self._partings: list[_Parting] = []
        self._slip = np.zeros(sites)
        self._ticks_apart = np.full(sites, np.inf)
        self._level_in_step = np.full(sites, np.nan)
        self.labels: Ints = np.zeros(sites, np.int64)
        self.adrift: Mask = np.zeros(sites, bool)
        self.groups: dict[int, Mask] = {0: ~self.adrift}

    @property
    def main(self) -> Mask:
        return self.largest_part(~self.adrift)

    def largest_part(self, members: Mask) -> Mask:
        """The island that holds most of the weight of `members`."""
        return max(self.groups.values(), key=lambda group: self._heft(group & members))

    @property
    def apart(self) -> bool:
        """Whether there are islands, and they have not come back to one frequency."""
        recent = self._levels.last(self._grid.ticks(2 * APART_S))
        courses = np.array([gappy.median(recent[:, k], axis=1) for k in self.groups.values()])
        return len(courses) > 1 and not (np.ptp(courses, axis=0) < IN_STEP_HZ).all()

    def _heft(self, sites: Mask) -> tuple[float, int]:
        return float(self._grid.weights[sites].sum()), int(sites.sum())

    def tick(self, levels: Floats, disturbed_s: float) -> Split | None:
        """Follow one more tick. `disturbed_s` is the age of the open disturbance, or infinite."""
        self._levels.append(levels[None])
        self._slip *= 1 - min(self._grid.tick_s / MEMORY_S, 1)
        self._ticks_apart += 1
        for parting in self._partings:
            parting.ago_s += self._grid.tick_s
        for label in np.unique(self.labels):
            sites = np.flatnonzero((self.labels == label) & ~np.isnan(levels))
            if len(sites) > 1 and (new := self._follow(sites, levels, disturbed_s)):
                self._partings.append(new)
        split = None
        for parting in self._partings:
            split = self._judge(parting) or split
        self._partings = [each for each in self._partings if each.ago_s < VERDICT_S]
        if self.labels.any():
            self._rejoin()
        self._regroup()
        return split

    def drop_early_clocks(self, sites: Ints, ago_s: float) -> Alert | None:
        """Set sites adrift if their move, `ago_s` ago, only foretold the one now pointed to."""
        recent = self._levels.last(self._grid.ticks(ago_s + APART_S))
        moved = recent - gappy.median(recent[:2])
        course = gappy.median(moved[:, sites], axis=1)
        others = np.setdiff1d(np.flatnonzero(self.main), sites)
        if len(others) <= len(sites):
            return None
        others = others[np.argsort(-moved[-1, others] * course[-1])]
        lead_s = time_shift_s(course, moved[:, others[0]], self._grid.tick_s)
        if lead_s is None or lead_s < LONGEST_LEAD_S:
            return None
        # A swing is a shifted copy of itself, so the others must have been still meanwhile.
        meanwhile = slice(self._grid.ticks(APART_S + lead_s) - 1)
        stirred = gappy.peak(gappy.median(np.abs(moved[meanwhile, others]), axis=1))
        if not max(stirred, IN_STEP_HZ / 2) < abs(course[meanwhile][-1]) / 4:
            return None
        self._set_apart(sites)
        self.adrift[sites] = True
        self._partings = [each for each in self._partings if not np.isin(each.leaving, sites).all()]
        self._regroup()
        return Alert(max(ago_s - lead_s, 0) + 1, others[:3], self.main, 0)

    def _set_apart(self, sites: Ints) -> None:
        self.labels[sites] = min(set(range(len(self.labels) + 1)) - set(self.labels.tolist()))

    def _regroup(self) -> None:
        self.groups = {
            int(label): self.labels == label for label in np.unique(self.labels[~self.adrift])
        }

    def _follow(self, sites: Ints, levels: Floats, disturbed_s: float) -> _Parting | None:
        """Add to the slip of one island's sites, and divide it at the widest gap if need be."""
        offset = levels[sites] - gappy.median(levels[sites])
        self._slip[sites] += offset * self._grid.tick_s
        in_step = sites[np.abs(offset) < IN_STEP_HZ]
        self._ticks_apart[in_step] = 0
        self._level_in_step[in_step] = levels[in_step]

        sites = sites[np.argsort(self._slip[sites])]
        gaps = np.diff(self._slip[sites])
        if gaps.max() < SLIP_CYCLES:
            return None
        behind, ahead = np.split(sites, [gaps.argmax() + 1])
        recent = self._levels.last(self._grid.ticks(APART_S))
        lead = gappy.median(recent[:, ahead], axis=1) - gappy.median(recent[:, behind], axis=1)
        if (np.abs(lead) < REJOIN_HZ).all():  # it was a glitch, which must not count later
            self._slip[ahead] -= gaps.max()
        if not (lead > IN_STEP_HZ).all():
            return None

        leaving, staying = sorted(
            (behind, ahead), key=lambda part: (len(part), self._grid.weights[part].sum())
        )
        self._set_apart(leaving)
        for part in leaving, staying:
            self._slip[part] -= gappy.median(self._slip[part])
        ago_s = float(np.sort(self._ticks_apart[leaving])[len(leaving) // 2]) * self._grid.tick_s
        if len(leaving) > 1 and ago_s >= 2 * MEMORY_S:
            return None  # groups never seen in step are separate grids, and nothing has happened
        self.adrift[leaving] = True
        if len(leaving) == 1:
            # One site cannot vouch for itself: the grid must have felt it leave, and it is the
            # site that must have moved, which one with a late clock has not.
            start = self._level_in_step[leaving[0]]
            moved = abs(levels[leaving[0]] - start) > abs(gappy.median(levels[staying]) - start)
            if not (moved and disturbed_s < ago_s + APART_S):
                return None
        return _Parting(leaving, staying, ago_s, felt=disturbed_s < np.inf)

    def _judge(self, parting: _Parting) -> Split | None:
        """Take the sites for an island, or no longer, on what has been seen so far."""
        grid = self._grid
        recent = self._levels.last(grid.ticks(parting.ago_s + 2 * APART_S))
        course, rest = (
            gappy.median(recent[:, sites], axis=1) for sites in (parting.leaving, parting.staying)
        )
        offset = (course - rest)[:, None]
        stepped = not parting.felt and is_step(offset, np.zeros(1), offset[-1])[0]
        too_soon = not parting.felt and parting.ago_s < VERDICT_S
        was_adrift = self.adrift[parting.leaving].all()
        faulty = stepped or too_soon or time_shift_s(course, rest, grid.tick_s) is not None
        self.adrift[parting.leaving] = faulty
        return Split(parting.ago_s) if was_adrift and not faulty else None

    def _rejoin(self) -> None:
        recent = self._levels.last(self._grid.ticks(REJOIN_S))
        labels = np.unique(self.labels)
        courses = np.array([gappy.median(recent[:, self.labels == k], axis=1) for k in labels])
        for index, label in enumerate(labels[1:], start=1):
            difference = courses[:index] - courses[index]
            level = np.abs(difference.mean(axis=1)) < REJOIN_HZ
            steady = np.abs(difference).mean(axis=1) < IN_STEP_HZ
            if (level & steady).any():
                self.labels[self.labels == label] = joined = labels[(level & steady).argmax()]
                self._slip[self.labels == joined] = 0
                self.adrift[self.labels == joined] = False
                return
