"""Inertia between levels: what a region tells of its own, and how a higher level weighs it."""

import dataclasses
import math
from collections.abc import Mapping

from gridbeat.aggregator.engine import Engine
from gridbeat.aggregator.roster import AREA, SYSTEM
from gridbeat_estimators.widearea.grid import Grid


class TieredEngine(Engine):
    def kinetic_mws(self, channel: str) -> float:
        """That of the sites in use in the latest row. NaN unless all of the group's is known."""
        if self.latest is None:
            return math.nan
        grid = self._monitor._grid
        if channel == SYSTEM:
            summaries, own = self.latest.system, grid.kinetic_mws
        elif channel.startswith(AREA) and (area := channel.removeprefix(AREA)) in grid.areas:
            summaries, own = self.latest.areas[area], grid.kinetic_mws[grid.areas[area]]
        else:
            return math.nan
        total = float(own.sum()) * float(summaries["coverage"][-1])
        return total if math.isfinite(total) else math.nan

    def weigh(self, kinetic_mws: Mapping[str, float]) -> None:
        """Give sites another inertia from the next row on. Open events carry on."""
        if not kinetic_mws:
            return
        sites = [
            site
            if (told := kinetic_mws.get(site.name)) in (None, site.kinetic_mws)
            else dataclasses.replace(site, kinetic_mws=told)
            for site in self.sites
        ]
        if sites != self.sites:
            self.sites, grid = sites, self._monitor._grid
            new = Grid(sites, (), grid.nominal, grid.row_rate, None, grid.locator)
            grid.kinetic_mws, grid.weights = new.kinetic_mws, new.weights
