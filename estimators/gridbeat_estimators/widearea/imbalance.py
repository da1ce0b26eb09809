"""Whether a disturbance upset the balance of power, and by how much."""

import numpy as np

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.events import Kind
from gridbeat_estimators.widearea.gappy import Floats
from gridbeat_estimators.widearea.onset import SIGMAS, Traces

# Long enough to average over a swing between machines, and over before governors do much.
INERTIAL_S = 1.0
# By now a disturbance has crossed the largest grid.
CROSSING_S = 3.0
# Of all the sites' movement, the share that must be in one direction.
NET_SHARE = 0.4
# An angle that jumps against the others by this share of the largest is a line's other end.
OPPOSED_SHARE = 0.1
# Rows further apart than this miss the first push, and alias the swings.
SLOWEST_ROWS_S = 0.25


def estimate_inertia(size_mw: float, rocof: float, nominal: float) -> float:
    """The kinetic energy, in MW s, of a grid in which a loss of `size_mw` caused this ROCOF."""
    return size_mw * nominal / (2 * abs(rocof))


def movement(traces: Traces, weights: Floats, span_s: float) -> tuple[float, float]:
    """The mean deviation after the onset, and the mean of its magnitude, beyond noise."""
    elapsed_s, deviation = traces.between(0, span_s)
    # The taper keeps an unfinished swing out of the mean.
    taper = np.hanning(len(elapsed_s) + 2)[1:-1]
    clear = deviation - deviation.clip(-2 * traces.noise_hz, 2 * traces.noise_hz)
    net, gross = (gappy.mean(gappy.mean(x, weights, 1), taper) for x in (clear, np.abs(clear)))
    return float(net), float(gross)


def classify(traces: Traces, weights: Floats, response: Floats) -> Kind:
    """Tell a loss of generation or load from a line trip, given each site's first `response`.

    Lost generation pulls every angle back and then the whole grid down; lost load does the
    opposite. A line trip pushes its two ends apart and leaves the balance nearly as it was. It may
    still move the frequency, through the loads' voltage, but then with no regard to the first push.
    """
    net, gross = movement(traces, weights, CROSSING_S)
    if not abs(net) > NET_SHARE * gross:
        return "line_trip"
    if traces.step_s > SLOWEST_ROWS_S:
        opposed = False
    elif traces.switched:
        jumps = traces.sure_jumps_rad * np.sign(net)
        opposed = -jumps.min() > OPPOSED_SHARE * jumps.max()
    else:
        push = np.nan_to_num(response) * np.sign(net)
        opposed = push.sum() < -0.5 * np.abs(push).sum()
    if opposed:
        return "line_trip"
    return "generation_loss" if net < 0 else "load_loss"


def initial_rocof(elapsed_s: Floats, deviation: Floats) -> Floats:
    """Each column's slope in Hz/s over the inertial response, as a line from the onset."""
    after = np.flatnonzero(elapsed_s > 0)
    rows = after[: max(np.count_nonzero(elapsed_s[after] <= INERTIAL_S), 1)]
    time_s = elapsed_s[rows, None]
    return gappy.mean(deviation[rows] / time_s, time_s**2)


def system_rocof(traces: Traces, course: Floats) -> float:
    """The ROCOF of the system frequency `course` before governors act."""
    first = float(initial_rocof(traces.elapsed_s, course[:, None])[0])
    # Sites far from most of the inertia fall in late, and then a later slope is the true one.
    rows = (traces.elapsed_s >= 0) & (traces.elapsed_s <= CROSSING_S + 2 * INERTIAL_S)
    time_s, course = traces.elapsed_s[rows], course[rows]
    span = np.count_nonzero(time_s < 2 * INERTIAL_S)
    if not 1 < span < len(time_s):
        return first
    centred = time_s[:span] - time_s[:span].mean()
    slopes = np.correlate(course, centred) / (centred @ centred)
    return float(max([first, *slopes[~np.isnan(slopes)]], key=abs))


def arrivals(traces: Traces) -> Floats:
    """When each site's frequency first moved by a common threshold and stayed there."""
    elapsed_s, deviation = traces.between(-0.2, CROSSING_S + 2 * INERTIAL_S)
    size = np.abs(deviation)
    typical = max(SIGMAS / 2 * gappy.median(traces.noise_hz), 0.1 * gappy.median(gappy.peak(size)))
    threshold = np.maximum(typical, SIGMAS / 2 * traces.noise_hz)
    beyond = size > threshold
    stays = beyond[:-2] & beyond[1:-1] & beyond[2:]
    if len(stays) == 0:
        return np.full(len(threshold), np.nan)
    row = gappy.next_true(stays)[0]
    over, under = gappy.at_rows(size, row), gappy.at_rows(size, row - 1)
    share = np.nan_to_num((over - threshold) / np.maximum(over - under, 1e-12)).clip(0, 1)
    crossed_s = elapsed_s[row] - share * traces.step_s
    return np.where(row < len(stays), crossed_s, np.nan)
