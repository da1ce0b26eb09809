"""Puts together all that can be said of one sudden disturbance so far."""

import dataclasses

import numpy as np
from scipy.ndimage import uniform_filter1d

from gridbeat_estimators.widearea import gappy, imbalance
from gridbeat_estimators.widearea.events import Event, Island, SiteEvidence, known
from gridbeat_estimators.widearea.gappy import Floats, Mask
from gridbeat_estimators.widearea.grid import Grid
from gridbeat_estimators.widearea.location import Clues, locate
from gridbeat_estimators.widearea.modes import Swing, fit_swing
from gridbeat_estimators.widearea.onset import Traces
from gridbeat_estimators.widearea.oscillations import PURITY
from gridbeat_estimators.widearea.response import first_response

# A mode is fitted once this much has been seen, and is worth showing from this purity.
RING_S = 5.0
RING_DOWN_PURITY = 0.5
CYCLES = 1.2


def describe(grid: Grid, traces: Traces, members: Mask, islands: list[Mask]) -> Event:
    """Describe what befell `members`, which have since become `islands` if any are given."""
    traces = dataclasses.replace(
        traces,
        deviation_hz=np.where(members, traces.deviation_hz, np.nan),
        jump_rad=np.where(members, traces.jump_rad, np.nan),
    )
    # The smallest island feels the power that crossed the cut most clearly.
    felt_by = min(islands, key=lambda island: grid.weights[island].sum()) if islands else members
    weights = grid.weights * felt_by
    if not weights[~np.isnan(traces.before_hz)].any():
        weights = felt_by.astype(float)
    course = gappy.mean(traces.deviation_hz, weights, axis=1)
    kind = "islanding" if islands else imbalance.classify(traces, weights)

    ring_down = None
    if traces.elapsed_s[-1] >= RING_S and not islands:
        ringing = traces.elapsed_s >= imbalance.INERTIAL_S / 2
        swing = None if traces.switched else fit_swing(grid, traces.deviation_hz[ringing], CYCLES)
        if swing and _only_swings(traces, weights, swing):
            return Event("oscillation", traces.onset_ns, mode=swing.describe(grid))
        # About the system frequency, or the governors' answer would be taken for the mode.
        swing = fit_swing(grid, (traces.deviation_hz - course[:, None])[ringing], CYCLES)
        ring_down = swing.describe(grid) if swing and swing.purity >= RING_DOWN_PURITY else None

    before_hz = grid.nominal + float(gappy.mean(traces.before_hz, weights))
    rocof = imbalance.system_rocof(traces, course)
    direction = {"generation_loss": -1, "load_loss": 1}.get(kind, 0)
    (nadir,), (nadir_s,) = _extremes(grid, traces.elapsed_s, course[:, None], direction)
    arrival_s = imbalance.arrivals(traces)
    event = Event(
        kind,
        traces.onset_ns,
        before_hz=known(before_hz),
        nadir_hz=known(before_hz + nadir),
        nadir_s=known(nadir_s),
        rocof=known(rocof),
        mode=ring_down,
        islands=tuple(_island(grid, traces, island) for island in islands),
        sites=_evidence(grid, traces, arrival_s, direction),
    )

    by_inertia = known(2 * grid.kinetic_mws[felt_by].sum() * abs(rocof) / grid.nominal)
    # MW per Hz speaks of the nadir, so until that has passed it gives only a lower bound.
    falling = traces.elapsed_s[-1] < min(nadir_s + 2, imbalance.NADIR_S)
    if direction and grid.mw_per_hz and not (falling and by_inertia):
        size_mw = known(grid.mw_per_hz * abs(nadir))
        event = dataclasses.replace(event, size_mw=size_mw, size_from="mw_per_hz")
    elif kind != "line_trip" and by_inertia:
        event = dataclasses.replace(event, size_mw=by_inertia, size_from="inertia")
    clues = Clues(first_response(grid, traces), arrival_s)
    place = locate(grid, clues, generator=kind == "generation_loss", size_mw=event.size_mw)
    return dataclasses.replace(event, place=place)


def _only_swings(traces: Traces, weights: Floats, swing: Swing) -> bool:
    """The balance is as it was, but the sites swing at one frequency."""
    net, _ = imbalance.movement(traces, weights, np.inf)
    size = float(gappy.mean(np.abs(swing.phasors), weights))
    return swing.purity >= PURITY and abs(net) < size


def _extremes(
    grid: Grid, elapsed_s: Floats, deviation: Floats, direction: int
) -> tuple[Floats, Floats]:
    """Each column's farthest value in a direction (0 for either), and when it was reached."""
    after = deviation[elapsed_s >= 0]
    whole = np.nan_to_num(gappy.bridge(after, len(after)))
    # Smoothed, or the answer would be the largest noise.
    smooth = uniform_filter1d(whole, grid.rows(0.2) | 1, axis=0, mode="nearest")
    rows = np.argmax(smooth * direction if direction else np.abs(smooth), axis=0)
    seen = ~np.isnan(after).all(axis=0)
    extreme, when_s = gappy.at_rows(smooth, rows), elapsed_s[elapsed_s >= 0][rows]
    return np.where(seen, extreme, np.nan), np.where(seen, when_s, np.nan)


def _evidence(
    grid: Grid, traces: Traces, arrival_s: Floats, direction: int
) -> tuple[SiteEvidence, ...]:
    """The sites that saw the disturbance, in order of arrival."""
    extreme, _ = _extremes(grid, traces.elapsed_s, traces.deviation_hz, direction)
    nadir_hz = grid.nominal + traces.before_hz + extreme
    rocof = imbalance.initial_rocof(traces.elapsed_s, traces.deviation_hz)
    columns = np.column_stack([arrival_s, nadir_hz, rocof, traces.turn_rad])
    return tuple(
        SiteEvidence(grid.names[site], *map(known, columns[site]))
        for site in np.argsort(arrival_s, kind="stable")
        if not np.isnan(nadir_hz[site])
    )


def _island(grid: Grid, traces: Traces, sites: Mask) -> Island:
    latest = gappy.median(traces.deviation_hz[-grid.tick_rows :]) + traces.before_hz
    weights = grid.weights[sites] if grid.weights[sites].any() else 1.0
    names = tuple(grid.names[site] for site in np.flatnonzero(sites))
    return Island(names, known(grid.nominal + float(gappy.mean(latest[sites], weights))))
