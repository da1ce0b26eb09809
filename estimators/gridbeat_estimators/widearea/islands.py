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

SLIP_CYCLES = 0.5
# Slip is forgotten at this pace, so that a sensor's bias of under 17 mHz never adds up to a split.
MEMORY_S = 30
IN_STEP_HZ = 0.01
APART_S = 1.5
REJOIN_S = 10
REJOIN_HZ = 0.003


@dataclass(frozen=True)
class Split:
    """Sites that parted from the rest about `ago_s` ago."""

    ago_s: float


class Islands:
    """`labels` numbers each site's island. A lone site that parts for no reason is `adrift`."""

    def __init__(self, grid: Grid) -> None:
        sites = len(grid.names)
        self._grid = grid
        self._levels = History(grid.ticks(REJOIN_S), (sites,))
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

    def _heft(self, sites: Mask) -> tuple[float, int]:
        return float(self._grid.weights[sites].sum()), int(sites.sum())

    def tick(self, levels: Floats, disturbed_s: float) -> Split | None:
        """Follow one more tick. `disturbed_s` is the age of the open disturbance, or infinite."""
        self._levels.append(levels[None])
        self._slip *= 1 - min(self._grid.tick_s / MEMORY_S, 1)
        self._ticks_apart += 1
        split = None
        for label in np.unique(self.labels):
            sites = np.flatnonzero((self.labels == label) & ~np.isnan(levels))
            if len(sites) > 1:
                split = self._follow(sites, levels, disturbed_s) or split
        if self.labels.any():
            self._rejoin()
        self.groups = {
            int(label): self.labels == label for label in np.unique(self.labels[~self.adrift])
        }
        return split

    def _follow(self, sites: Ints, levels: Floats, disturbed_s: float) -> Split | None:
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
        if not (lead > IN_STEP_HZ).all():
            return None

        leaving, staying = sorted(
            (behind, ahead), key=lambda part: (len(part), self._grid.weights[part].sum())
        )
        self.labels[leaving] = min(set(range(len(self.labels))) - set(self.labels.tolist()))
        for part in leaving, staying:
            self._slip[part] -= gappy.median(self._slip[part])
        ago_s = float(np.sort(self._ticks_apart[leaving])[len(leaving) // 2]) * self._grid.tick_s
        if len(leaving) == 1:
            # One site cannot vouch for itself: the grid must have felt it leave, and it is the
            # site that must have moved, which one with a late clock has not.
            start = self._level_in_step[leaving[0]]
            moved = abs(levels[leaving[0]] - start) > abs(gappy.median(levels[staying]) - start)
            if not (moved and disturbed_s < ago_s + APART_S):
                self.adrift[leaving] = True
                return None
        # Groups that were never seen in step are separate grids, and nothing has happened.
        return Split(ago_s) if ago_s < 2 * MEMORY_S else None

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
