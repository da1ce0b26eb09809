"""Whether a disturbance upset the balance of power, and by how much."""

import numpy as np

from gridbeat_estimators.widearea import gappy
from gridbeat_estimators.widearea.events import Kind
from gridbeat_estimators.widearea.gappy import Floats
from gridbeat_estimators.widearea.grid import quorum
from gridbeat_estimators.widearea.onset import BASELINE_S, DOUBT_S, SIGMAS, Traces

# Long enough to average over a swing between machines, and over before governors do much.
INERTIAL_S = 1.0
# By now a disturbance has crossed the largest grid.
CROSSING_S = 3.0
NADIR_S = 10.0
# A slope this steep before the onset is no passing wander, and goes on beneath the event's own.
LASTING_HZ_S = 0.002
# Of all the sites' movement, the share that must be in one direction.
NET_SHARE = 0.4
# An angle that jumps against the others by this share of the largest is a line's other end.
OPPOSED_SHARE = 0.1
# The first push lasts a quarter of a swing.
PUSH_S = 0.3
# A change that governors must answer is a loss of power, even if a line tripped with it.
DEAD_BAND_HZ = 0.036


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


def classify(traces: Traces, weights: Floats) -> Kind:
    """Tell a loss of generation or load from a line trip.

    Lost generation pulls every angle back and then the whole grid down; lost load does the
    opposite. A line trip pushes its two ends apart and leaves the balance nearly as it was. It may
    still move the frequency a little, through the loads' voltage, but with no regard to that push.
    """
    net, gross = movement(traces, weights, CROSSING_S)
    later, _ = movement(traces, weights, NADIR_S)
    if not traces.switched and abs(later) > 2 * gross:
        net = later  # a loss so small that it took this long to rise out of the ambient
    elif not abs(net) > NET_SHARE * gross or (abs(net) < DEAD_BAND_HZ and _opposed(traces, net)):
        return "line_trip"
    return "generation_loss" if net < 0 else "load_loss"


def _opposed(traces: Traces, net_hz: float) -> bool:
    """Whether the first push went against the way that the frequency then took."""
    if traces.step_s > PUSH_S / 2:
        return False
    if traces.switched:
        jumps = traces.sure_jumps_rad * np.sign(net_hz)
        return bool(-jumps.min() > OPPOSED_SHARE * jumps.max())
    push = np.nan_to_num(gappy.mean(traces.between(0, PUSH_S)[1])) * np.sign(net_hz)
    push -= push.clip(-3 * traces.noise_hz, 3 * traces.noise_hz)
    strongest = push[np.argsort(-np.abs(push))[: quorum(len(push))]]
    return bool(np.median(strongest) < -abs(net_hz) / 2)


def initial_rocof(elapsed_s: Floats, deviation: Floats) -> Floats:
    """Each column's slope in Hz/s over the inertial response, as a line from the onset."""
    after = np.flatnonzero(elapsed_s > 0)
    rows = after[: max(np.count_nonzero(elapsed_s[after] <= INERTIAL_S), 1)]
    time_s = elapsed_s[rows, None]
    return gappy.mean(deviation[rows] / time_s, time_s**2)


def system_rocof(traces: Traces, course: Floats) -> float:
    """What the disturbance added to the slope of the system frequency, before governors acted."""
    time_s = traces.elapsed_s
    unseen = np.isnan(course[(time_s >= 0) & (time_s <= INERTIAL_S)])
    if 2 * np.count_nonzero(unseen) > len(unseen):
        return np.nan
    calm = (time_s < -DOUBT_S / 2) & ~np.isnan(course)
    if np.count_nonzero(calm) > 2:
        slope, level = np.polyfit(time_s[calm], course[calm], 1)
        if abs(slope) > LASTING_HZ_S:
            course = course - level - slope * time_s
    first = float(initial_rocof(time_s, course[:, None])[0])
    # Sites far from most of the inertia fall in late, and then a later slope is the true one.
    rows = (time_s >= 0) & (time_s <= CROSSING_S + 2 * INERTIAL_S)
    time_s, course = time_s[rows], course[rows]
    span = np.count_nonzero(time_s < 2 * INERTIAL_S)
    if not 1 < span < len(time_s):
        return first
    centred = time_s[:span] - time_s[:span].mean()
    slopes = np.correlate(course, centred) / (centred @ centred)
    return float(max([first, *slopes[~np.isnan(slopes)]], key=abs))


def arrivals(traces: Traces) -> Floats:
    """When each site's frequency first moved by a common threshold and stayed there."""
    elapsed_s, deviation = traces.between(-BASELINE_S, CROSSING_S + 2 * INERTIAL_S)
    size = np.abs(deviation)
    typical = max(SIGMAS / 2 * gappy.median(traces.noise_hz), 0.1 * gappy.median(gappy.peak(size)))
    # A sensor's noise may be slow, and then shows in its distance from the others.
    calm = traces.between(-np.inf, -DOUBT_S)[1]
    scatter = np.sqrt(gappy.mean((calm - gappy.median(calm, axis=1)[:, None]) ** 2))
    threshold = np.maximum(typical, SIGMAS / 2 * np.fmax(traces.noise_hz, scatter))
    beyond = size > threshold
    stays = beyond[:-2] & beyond[1:-1] & beyond[2:]
    if len(stays) == 0:
        return np.full(len(threshold), np.nan)
    row = gappy.next_true(stays)[0]
    over, under = gappy.at_rows(size, row), gappy.at_rows(size, row - 1)
    share = np.nan_to_num((over - threshold) / np.maximum(over - under, 1e-12)).clip(0, 1)
    crossed_s = elapsed_s[row] - share * traces.step_s
    return np.where(row < len(stays), crossed_s, np.nan)
