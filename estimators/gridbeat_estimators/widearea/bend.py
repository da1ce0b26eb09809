"""When a disturbance began: where the frequency of the first sites bends away from its course."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.gappy import Floats, Ints
from gridbeat_estimators.widearea.grid import Grid
from gridbeat_estimators.widearea.history import Record
from gridbeat_estimators.widearea.modes import fit_swing
from gridbeat_estimators.widearea.onset import (
    BASELINE_S,
    LEAST_NOISE_HZ,
    SMEAR_S,
    despike,
    rows_back,
)
from gridbeat_estimators.widearea.oscillations import CYCLES, PURITY, WINDOWS_S
from gridbeat_estimators.widearea.trigger import Alert

USUAL_WANDER_HZ_S = 0.002
STEEPEST_WANDER_HZ_S = 0.005
# Of many sites, some always seem to be ahead by this many times their noise.
CHANCE_SIGMAS = 2.5
# Enough sites to outvote two wrong clocks.
FEWEST_FIRST = 5
PASSES = 2


def find_onset(grid: Grid, record: Record, alert: Alert) -> int:
    """The number of the row at which the disturbance reached the first sites."""
    lead = grid.rows(alert.within_s)
    baseline = max(grid.rows(BASELINE_S), 3 * grid.tick_rows - lead)
    span = rows_back(grid, record, lead, baseline)
    reported = record.reported.last(span)
    values = despike(grid, reported) - _standing_swing(grid, record, len(reported))
    values[np.isnan(reported).all(axis=1)] = np.nan  # a bridge would cut the corner
    start = int(np.argmax(~np.isnan(values).all(axis=1)))
    values = values[start:]
    noise = np.maximum(gappy.noise(reported), LEAST_NOISE_HZ)

    peers = np.flatnonzero(alert.watched) if alert.together else alert.leaders
    slope = _slope(grid, values[:, peers], noise[peers])
    departure = values - gappy.median(values[: grid.tick_rows])
    departure -= slope * np.arange(len(values))[:, None] / grid.row_rate
    departure *= alert.together or _directions(departure, noise)

    def bend_of(sites: Ints) -> int:
        # The median, so that a site whose clock runs ahead does not set the time.
        return _bend(grid, gappy.median(departure[:, sites], axis=1), slow=bool(alert.together))

    bend = bend_of(alert.leaders)
    # Where all have moved, those that moved most need not be those that moved first.
    for _ in range(PASSES if alert.together else 0):
        first = _first_sites(grid, departure, noise, bend, alert)
        # Sites chosen for being ahead are a little so by their noise alone.
        if len(first) >= FEWEST_FIRST and (earlier := bend_of(first)) < bend - grid.rows(SMEAR_S):
            bend = earlier
    return record.count - len(values) + bend


def _standing_swing(grid: Grid, record: Record, rows: int) -> Floats | float:
    """What an oscillation that was already going on adds to each site in the last rows."""
    for window_s in WINDOWS_S[:2]:
        past = record.screened.last(rows + grid.rows(window_s))[:-rows]
        swing = fit_swing(grid, past, CYCLES)
        if swing and swing.purity >= PURITY:
            time_s = (np.arange(len(past) + rows) - len(past)) / grid.row_rate
            wave = np.exp((2j * np.pi * swing.frequency_hz - max(swing.decay_per_s, 0)) * time_s)
            basis = np.column_stack([wave.real, wave.imag, np.vander(time_s, 3)])
            whole = np.nan_to_num(gappy.bridge(past, len(past)))
            parts = np.linalg.lstsq(basis[:-rows], whole, rcond=None)[0]
            return np.asarray(basis[-rows:, :2] @ parts[:2])
    return 0.0


def _slope(grid: Grid, values: Floats, noise: Floats) -> float:
    """The slope in Hz/s that an earlier event left, which alone will last through the window."""
    first, second = (gappy.median(values[k * grid.tick_rows :][: grid.tick_rows]) for k in (0, 1))
    slope = float(gappy.median(second - first)) / grid.tick_s
    doubt = np.median(noise) * np.sqrt(np.pi / grid.tick_rows / len(noise)) / grid.tick_s
    return slope if abs(slope) > STEEPEST_WANDER_HZ_S + CHANCE_SIGMAS * doubt else 0.0


def _directions(departure: Floats, noise: Floats) -> Floats:
    """Which way, 1 or -1, each site first went beyond its noise."""
    clear = departure - departure.clip(-2 * noise, 2 * noise)
    under_way = np.argmax(np.abs(clear) >= gappy.peak(clear) / 2, axis=0)
    return np.asarray(np.sign(gappy.at_rows(departure, under_way)))


def _bend(grid: Grid, course: Floats, *, slow: bool) -> int:
    """The row of the corner between two lines that best fit the first half of a rise.

    A `slow` rise is hardly steeper than noise, and has no swing that smoothing could hide.
    """
    rows = np.flatnonzero(~np.isnan(course))
    if len(rows) < 4:
        return max(len(course) - grid.tick_rows, 1)
    course = course[rows]
    calmer = uniform_filter1d(course, grid.tick_rows if slow else 1, mode="reflect")
    half = int(np.argmax(calmer >= calmer.max() / 2))
    if half and rows[half] - rows[half - 1] > 1:  # it rose in a gap, so its slope must say when
        half += grid.tick_rows
    noise = gappy.noise(course[:, None])[0]
    rows = rows[: max(half + 1, 4)]
    course = np.append(course[: len(rows)], 0)

    corners = np.arange(rows[1], rows[-1])
    # One more equation holds the first line near level, or a noisy few rows could tilt it.
    hold = noise / USUAL_WANDER_HZ_S * grid.row_rate if slow else 0.0
    line = np.linalg.qr(np.vstack([np.vander(rows, 2), [hold, 0.0]]))[0]
    hinges = np.vstack([np.maximum(rows[:, None] - corners, 0), np.zeros(len(corners))])
    hinges -= line @ (line.T @ hinges)
    return int(corners[np.argmax(course @ hinges / np.linalg.norm(hinges, axis=0))])


def _first_sites(grid: Grid, rise: Floats, noise: Floats, bend: int, alert: Alert) -> Ints:
    """The sites that had surely gone furthest around `bend`, a few at most."""
    second = grid.rows(BASELINE_S)
    before, around = rise[: max(bend - 2 * second, second)], rise[bend:][:second]
    moved = gappy.mean(around) - gappy.mean(before)
    doubt = noise * np.sqrt(1 / len(before) + 1 / max(len(around), 1))
    sure = np.where(alert.watched, moved - CHANCE_SIGMAS * doubt, np.nan)
    first = np.argsort(-sure)[: max(len(alert.leaders), FEWEST_FIRST)]
    return np.asarray(first[sure[first] > 0])
