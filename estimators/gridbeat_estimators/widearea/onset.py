"""What each site did from the onset of a disturbance on."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, percentile_filter

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.gappy import Floats, Mask
from gridbeat_estimators.widearea.grid import Grid
from gridbeat_estimators.widearea.history import Record
from gridbeat_estimators.widearea.screening import SPIKE_WINDOW_S, alone

SIGMAS = 6
BASELINE_S = 1.0
LONGEST_GAP_S = 1.0
# A sensor's filter spreads a step over about this long on either side.
SMEAR_S = 0.15
# How far the onset read from frequency may be from the angle jump.
DOUBT_S = 0.4
# A baseline is sought across this much silence of all sites.
LONGEST_OUTAGE_S = 6.0
# No sensor is trusted beyond these, however clean its data look.
LEAST_NOISE_HZ = 2e-4
LEAST_NOISE_RAD = 1e-4


@dataclass(frozen=True)
class Traces:
    """A disturbance as the sites saw it. Arrays are (rows, sites) or (sites,), NaN if unknown."""

    onset_ns: int
    elapsed_s: Floats
    deviation_hz: Floats
    before_hz: Floats
    noise_hz: Floats
    jump_rad: Floats
    jump_noise_rad: Floats

    @property
    def jumped(self) -> Mask:
        return np.abs(self.jump_rad) > SIGMAS * self.jump_noise_rad

    @property
    def step_s(self) -> float:
        return float(self.elapsed_s[1] - self.elapsed_s[0])

    @property
    def sure_jumps_rad(self) -> Floats:
        """The jumps that are too large to be an error in integrating a swing, row by row."""
        error = np.pi * gappy.peak(self.between(0, 0.5)[1]) * self.step_s
        return self.jump_rad[self.jumped & (np.abs(self.jump_rad) > error)]

    @property
    def turn_rad(self) -> Floats:
        """How far each angle moved across the onset, whether or not its frequency spiked."""
        deviation = self.between(-SMEAR_S, SMEAR_S)[1]
        return np.asarray(self.jump_rad + 2 * np.pi * self.step_s * deviation.sum(axis=0))

    @property
    def switched(self) -> bool:
        return len(self.sure_jumps_rad) > 1

    def between(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        rows = (self.elapsed_s >= start_s) & (self.elapsed_s <= end_s)
        return self.elapsed_s[rows], self.deviation_hz[rows]


def rows_back(grid: Grid, record: Record, latest: int, earlier: int) -> int:
    """How far back to go for the `latest` rows and, before them, `earlier` that hold a report."""
    rows = record.reported.last(latest + earlier + grid.rows(LONGEST_OUTAGE_S))
    heard = np.flatnonzero(~np.isnan(rows[: max(len(rows) - latest, 0)]).all(axis=1))
    return max(len(rows) - int(heard[-earlier:][0]) if len(heard) else 0, latest + earlier)


def trace(grid: Grid, record: Record, onset_row: int, adrift: Mask, islanded: Mask) -> Traces:
    """Measure every site against its own state just before the onset.

    Sites that are `adrift` are left out, and so is any while it alone is far from the others,
    unless it is `islanded`.
    """
    earlier = max(grid.rows(2 * BASELINE_S + DOUBT_S), 5)
    span = rows_back(grid, record, record.count - onset_row, earlier)
    reported = np.where(adrift, np.nan, record.reported.last(span))
    time_ns = record.time_ns.last(span)
    onset = max(len(reported) - (record.count - onset_row), 1)
    values = despike(grid, reported)
    if (astray := alone(values) & ~islanded).any():
        bridged = gappy.bridge(np.where(astray, np.nan, values), grid.rows(LONGEST_GAP_S))
        values = np.where(astray, bridged, values)
    calm = max(onset - grid.rows(DOUBT_S / 2), 1)
    heard = values[:calm][~np.isnan(reported[:calm]).all(axis=1)]
    before = gappy.median(heard[-max(grid.rows(BASELINE_S), 3) :])
    noise_hz = np.maximum(gappy.noise(reported[:calm]), LEAST_NOISE_HZ)

    start = float(onset)
    jump = jump_noise = np.full(len(before), np.nan)
    early = slice(onset + grid.rows(DOUBT_S + LONGEST_GAP_S))
    angle = record.angle.last(span)[early]
    if not np.isnan(angle).all():
        slip = _unexplained_angle(grid, angle, values[early], calm)
        start = _jump_row(grid, slip, onset, noise_hz)
        jump, jump_noise = _step(grid, slip, start, SMEAR_S, noise_hz)
    elapsed_s = (np.arange(len(values)) - start) / grid.row_rate
    onset_ns = int(time_ns[onset]) - round(elapsed_s[onset] * 1e9)
    return Traces(onset_ns, elapsed_s, values - before, before, noise_hz, jump, jump_noise)


def despike(grid: Grid, values: Floats) -> Floats:
    """Bridge short gaps and take out spikes, which hindsight can tell from a step."""
    gaps = np.isnan(gappy.bridge(values, grid.rows(LONGEST_GAP_S)))
    whole = np.nan_to_num(gappy.bridge(values, len(values)))
    size = max(5, grid.rows(SPIKE_WINDOW_S) | 1)
    smooth = _running_percentile(whole, 50, size)
    excess = np.abs(whole - smooth)
    spikes = excess > SIGMAS * np.maximum(gappy.median(excess), LEAST_NOISE_HZ)
    # A median also cuts the crest off a swing. But a slow crest is no sharper than its flanks, and
    # a fast one has others beside it.
    padded = np.pad(smooth, ((size, size), (0, 0)), mode="edge")
    flanks = np.maximum(np.abs(padded[: -2 * size] - smooth), np.abs(padded[2 * size :] - smooth))
    spikes &= (excess > flanks / 2) & (excess > 3 * _running_percentile(excess, 75, 3 * size))
    spikes = maximum_filter1d(spikes, size // 5 | 1, axis=0)  # with their shoulders
    return np.where(gaps, np.nan, gappy.bridge(np.where(spikes, np.nan, whole), len(whole)))


def _running_percentile(values: Floats, percent: float, size: int) -> Floats:
    # Site by site, since scipy's filter is many times faster in one dimension.
    size = min(size, len(values))
    return np.column_stack(
        [percentile_filter(site, percent, size, mode="mirror") for site in values.T]
    )


def _unexplained_angle(grid: Grid, angle: Floats, deviation: Floats, calm: int) -> Floats:
    """The angle less the integral of frequency: flat, but for a step where the network changed."""
    deviation = gappy.bridge(deviation, len(deviation))
    turned = 2 * np.pi * (np.cumsum(deviation, axis=0) - deviation / 2) / grid.row_rate
    slip = angle - turned
    present = ~np.isnan(slip)
    held = np.nan_to_num(gappy.at_rows(slip, gappy.last_true(present)))
    slip = np.where(present, np.unwrap(held, axis=0), np.nan)
    # A bias in a sensor's frequency leaves a steady drift.
    half = max(calm // 2, 1)
    whole = gappy.bridge(slip[: 2 * half], 2 * half)
    drift = np.nan_to_num(gappy.median(whole[half:] - whole[: len(whole) - half])) / half
    return np.asarray(slip - drift * np.arange(len(slip))[:, None])


def _step(
    grid: Grid, slip: Floats, row: float, reach_s: float, noise_hz: Floats
) -> tuple[Floats, Floats]:
    """Each site's step across a row, from its nearest reports beyond `reach_s`, and its noise."""
    present = ~np.isnan(slip)
    reach = grid.rows(reach_s)
    first = gappy.last_true(present)[max(int(row) - reach, 0)]
    last = gappy.next_true(present)[min(int(np.ceil(row)) + reach, len(slip) - 1)]
    span = last - first
    step = gappy.at_rows(slip, last) - gappy.at_rows(slip, first)
    step[span > 2 * reach + grid.rows(LONGEST_GAP_S)] = np.nan

    calm = gappy.bridge(slip[: max(int(row) - reach, 0)], grid.rows(LONGEST_GAP_S))
    scatter = gappy.SIGMA_PER_MAD * gappy.median(np.abs(calm[2 * reach :] - calm[: -2 * reach]))
    integrated = 2 * np.pi * noise_hz * np.sqrt(span) / grid.row_rate
    return step, np.fmax(scatter, np.hypot(integrated, np.sqrt(2) * LEAST_NOISE_RAD))


def _jump_row(grid: Grid, slip: Floats, onset: int, noise_hz: Floats) -> float:
    """Where, near `onset`, the angles are half-way through their jump; `onset` if none jumps."""
    step, noise = _step(grid, slip, onset, DOUBT_S, noise_hz)
    reach = grid.rows(DOUBT_S)
    first = max(onset - reach, 0)
    near = slip[first : onset + reach + 1]
    jumped = np.abs(step) > SIGMAS * noise
    # A site that withheld its reports around the jump knows its size, but hardly its time.
    unbroken = jumped & ~np.isnan(near).any(axis=0)
    sites = unbroken if unbroken.any() else jumped
    if np.count_nonzero(jumped) < 2:
        return onset
    near = gappy.bridge(slip[:, sites], len(slip))[first : onset + reach + 1]
    progress = gappy.mean((near - near[0]) / step[sites], np.abs(step / noise)[sites], axis=1)
    return first + max(int(np.argmax(progress >= progress[-1] / 2)) - 0.5, 0)
