"""When each sample was taken, judged from the time stamps of the blocks.

While the stamps agree with the declared sample rate, that rate is used as it is, so results do
not depend on how the input is cut. Once they disagree, a line is fitted through them: its slope
is the error of the sampler's crystal, and its scatter is the jitter of the stamps.

A small step in the stamps is taken for a correction of the clock, and kept out of the slope. But
when another follows, the steps are how this clock keeps up with its crystal, as when a sender
anchors its count to UTC each second. The line is then drawn through them.
"""

import copy
import math

from gridbeat_estimators.core.line_fit import MEMORY_S, LineFit
from gridbeat_estimators.core.tags import NS_PER_S
from gridbeat_estimators.reports import Flag

MAX_JITTER_S = 3e-3  # Two stamps that are each 1 ms out, with room to spare.
_EXACT_S = 1.5e-6  # Stamps rounded to the microsecond are still exact.
_JITTERY_S = 10e-6  # From this rms on, stamps come from software, and have outliers.
_WORST_CRYSTAL = 3e-4
_FREQUENCY_BOUND_HZ = 1e-3
_ANGLE_BOUND_RAD = 0.01
_SMOOTHING = 1 / 16
_RATE_UNKNOWN = int(Flag.SETTLING | Flag.CLOCK_UNSYNCED)


class SampleClock:
    """Sample n of the current run was taken at `origin_ns` + n / `true_rate`."""

    def __init__(self, sample_rate: float, nominal: float) -> None:
        self._declared_rate = sample_rate
        self._nominal = nominal
        self._fit: LineFit | None = None
        self._unshifted: LineFit | None = None  # The line had the last step not been kept out.
        self._stepped_s = -math.inf
        self._first_ns = 0
        self._before_run = 0  # Samples on the line before this run, which began at a small step.
        self._step: tuple[int, float, float] | None = None  # That of the run about to start.
        self._stamps = 0  # In this run.
        self._exact_s = 0.0
        self._first_miss = math.nan  # By what share the last run's only block missed its time.
        self._lean_s = 0.0  # The recent mean of the stamps' distance from the line.
        self.origin_ns = 0
        self.true_rate = sample_rate
        self.flags = 0  # What reports must say about their timing.
        self._disproved = False

    def start(self, start_ns: int) -> None:
        """Begin a run of samples. What is known of the crystal is kept."""
        self._stamps = 1
        if self._fit and self._step:
            (index, elapsed_s, late_s), self._step = self._step, None
            self._before_run += index
            self._add(self._fit, elapsed_s, late_s)
            return
        self._first_ns = self.origin_ns = start_ns
        self._before_run, self._exact_s, self.flags = 0, 0.0, 0
        self._unshifted, self._stepped_s = None, -math.inf
        if self._fit is not None:
            self._fit.shift()
            self._add(self._fit, 0.0, 0.0)
        if self._disproved:
            self.flags = _RATE_UNKNOWN

    def continues(self, start_ns: int, index: int) -> bool:
        """Take the stamp of sample `index`. False if it shows a gap or a jump in time."""
        elapsed_s = (self._before_run + index) / self._declared_rate
        late_s = (start_ns - self._first_ns) / NS_PER_S - elapsed_s
        if self._fit is None and -_EXACT_S <= late_s <= _EXACT_S:
            self._exact_s, self.flags = elapsed_s, 0
        elif not self._follow(start_ns, index, elapsed_s, late_s):
            # Block after block that misses by the same share: the declared rate is not the rate.
            miss = late_s / elapsed_s if self._stamps == 1 else math.nan
            self._disproved = abs(miss) < 1 and abs(miss - self._first_miss) < 0.5 * abs(miss)
            self._first_miss = miss
            return False
        self._stamps += 1
        self._disproved = False
        return True

    def _follow(self, start_ns: int, index: int, elapsed_s: float, late_s: float) -> bool:
        fit = self._fit or LineFit(self._stamps, self._exact_s)
        surprise_s = late_s - fit.at(elapsed_s)
        expected_s = math.sqrt(fit.scatter + fit.variance_at(elapsed_s))
        if abs(surprise_s) > max(MAX_JITTER_S, min(6 * expected_s, 3 * MAX_JITTER_S)):
            return False
        samples = abs(surprise_s) * self._declared_rate
        jittery = fit.scatter > _JITTERY_S**2
        if not jittery and self._is_loss(start_ns, samples):
            return False

        self._fit = fit
        if jittery:  # A step that hides in the jitter shows as a lasting lean.
            self._lean_s += _SMOOTHING * (surprise_s - self._lean_s)
            stepped = fit.freedom >= 64 and self._lean_s**2 > fit.scatter
        else:  # At first, it may be the first sign of jitter.
            stepped = fit.freedom >= 2 and abs(surprise_s) > 8 * expected_s
        if not stepped:
            self._add(fit, elapsed_s, late_s)
            return True

        again = elapsed_s - self._stepped_s < MEMORY_S
        self._stepped_s, self._lean_s = elapsed_s, 0.0
        if again:
            self._fit, self._unshifted = self._unshifted or fit, None
        else:
            self._unshifted = copy.copy(fit)
            fit.shift()
            if not jittery and samples >= 0.5:  # The wave may have a hole here.
                self._step = index, elapsed_s, late_s
                return False
        self._add(self._fit, elapsed_s, late_s)
        return True

    def _is_loss(self, start_ns: int, samples: float) -> bool:
        """Whether clean stamps are out by whole samples, and for no other reason."""
        slack = _EXACT_S * self._declared_rate
        if samples < 0.5 or abs(samples - round(samples)) > slack:
            return False
        cut_to_ms = start_ns % 1_000_000 == 0 and abs(samples - self._declared_rate / 1000) <= slack
        # A crystal can be off by whole samples in each long block, but then in every one.
        drifting = self._fit is None and self._stamps == 1 and not math.isnan(self._first_miss)
        return not (cut_to_ms or drifting)

    def _add(self, fit: LineFit, elapsed_s: float, late_s: float) -> None:
        fit.add(elapsed_s, late_s)
        if self._unshifted and elapsed_s - self._stepped_s < MEMORY_S:
            self._unshifted.add(elapsed_s, late_s)
        self.true_rate = self._declared_rate / (1 + fit.slope)
        run_s = self._before_run / self._declared_rate
        self.origin_ns = self._first_ns + round((run_s + fit.at(run_s)) * NS_PER_S)

        # A slope beyond any crystal's is believed only once it has gone further than jitter can.
        drift = abs(fit.slope)
        dubious = drift > _WORST_CRYSTAL and drift * fit.span_s < MAX_JITTER_S
        angle_rad = math.sqrt(fit.variance_at(elapsed_s)) * math.tau * self._nominal
        if dubious or 3 * math.sqrt(fit.slope_variance) * self._nominal > _FREQUENCY_BOUND_HZ:
            self.flags = _RATE_UNKNOWN
        else:
            self.flags = int(Flag.CLOCK_UNSYNCED) if 3 * angle_rad > _ANGLE_BOUND_RAD else 0
