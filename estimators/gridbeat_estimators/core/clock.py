"""When each sample was taken, judged from the time stamps of the blocks.

While the stamps agree with the declared sample rate, that rate is used as it is, so results do
not depend on how the input is cut. Once they disagree, a line is fitted through them: its slope
is the error of the sampler's crystal, and its scatter is the jitter of the stamps.
"""

import math

from gridbeat_estimators.core.tags import NS_PER_S
from gridbeat_estimators.reports import Flag

_EXACT_S = 1.5e-6  # Stamps rounded to the microsecond are still exact.
_ROUNDING_S = 0.3e-6  # The rms of that rounding: no stamp is taken to be better.
_JITTERY_S = 10e-6  # From this rms on, stamps come from software, and have outliers.
_MAX_JITTER_S = 3e-3  # Two stamps that are each 1 ms out, with room to spare.
_CRYSTAL_RMS = 1e-4  # What we expect of a crystal before the stamps have told.
_MEMORY_S = 120.0  # Long against the jitter, short against a crystal's warming.
_FREQUENCY_BOUND_HZ = 1e-3
_ANGLE_BOUND_RAD = 0.01
_SMOOTHING = 1 / 16


class SampleClock:
    """Sample n of the current run was taken at `origin_ns` + n / `true_rate`."""

    def __init__(self, sample_rate: float, nominal: float) -> None:
        self._declared_rate = sample_rate
        self._nominal = nominal
        self._fit: _LineFit | None = None
        self._first_ns = 0
        self._exact_stamps = 0
        self._exact_s = 0.0
        self._broke_at_once = False
        self._lean_s = 0.0  # The recent mean of the stamps' distance from the line.
        self.origin_ns = 0
        self.true_rate = sample_rate
        self.flags = 0  # What reports must say about their timing.

    def start(self, start_ns: int) -> None:
        """Begin a run of samples. What is known of the crystal is kept."""
        self._first_ns = self.origin_ns = start_ns
        self._exact_stamps, self._exact_s = 1, 0.0
        if self._fit is not None:
            self._fit.shift()
            self._add(self._fit, 0.0, 0.0)

    def continues(self, start_ns: int, index: int) -> bool:
        """Take the stamp of sample `index`. False if it shows a gap or a jump in time."""
        elapsed_s = index / self._declared_rate
        late_s = (start_ns - self._first_ns) / NS_PER_S - elapsed_s
        if self._fit is None:
            if -_EXACT_S <= late_s <= _EXACT_S:
                self._exact_stamps += 1
                self._exact_s = elapsed_s
                return True
            if self._ends_exact_run(late_s):
                self._broke_at_once = self._exact_stamps == 1
                return False
            self._fit = _LineFit(self._exact_stamps, self._exact_s)
        return self._follow(self._fit, elapsed_s, late_s)

    def _ends_exact_run(self, late_s: float) -> bool:
        samples = abs(late_s) * self._declared_rate
        if samples < 0.5:
            return False
        # This early, it may be the first sign of jitter, unless whole samples are missing.
        whole = abs(samples - round(samples)) <= _EXACT_S * self._declared_rate
        return (
            abs(late_s) > _MAX_JITTER_S
            or self._exact_stamps >= 4
            or (whole and not self._broke_at_once)
        )

    def _follow(self, fit: "_LineFit", elapsed_s: float, late_s: float) -> bool:
        surprise_s = late_s - fit.at(elapsed_s)
        jitter_s = math.sqrt(fit.scatter)
        expected_s = math.sqrt(fit.scatter + fit.variance_at(elapsed_s))
        if jitter_s > _JITTERY_S or fit.freedom < 16:
            if abs(surprise_s) > max(_MAX_JITTER_S, min(6 * expected_s, 3 * _MAX_JITTER_S)):
                return False
            # A step that hides in the jitter would tilt the line. It shows as a lasting lean.
            self._lean_s += _SMOOTHING * (surprise_s - self._lean_s)
            stepped = fit.freedom >= 64 and abs(self._lean_s) > jitter_s
        else:
            stepped = abs(surprise_s) > 8 * expected_s
            if stepped and abs(surprise_s) * self._declared_rate >= 0.5:
                return False
        if stepped:
            fit.shift()
            self._lean_s = 0.0
        self._add(fit, elapsed_s, late_s)
        return True

    def _add(self, fit: "_LineFit", elapsed_s: float, late_s: float) -> None:
        fit.add(elapsed_s, late_s)
        self.true_rate = self._declared_rate / (1 + fit.slope)
        self.origin_ns = self._first_ns + round(fit.at(0.0) * NS_PER_S)
        self.flags = 0
        if 3 * math.sqrt(fit.slope_variance) * self._nominal > _FREQUENCY_BOUND_HZ:
            self.flags = int(Flag.SETTLING | Flag.CLOCK_UNSYNCED)
        elif (
            3 * math.sqrt(fit.variance_at(elapsed_s)) * math.tau * self._nominal > _ANGLE_BOUND_RAD
        ):
            self.flags = int(Flag.CLOCK_UNSYNCED)


class _LineFit:
    """A least-squares line that forgets, and whose level can shift while its slope is kept."""

    def __init__(self, zeros: int, span_s: float) -> None:
        """Start from `zeros` points of value 0, spread evenly up to `span_s`."""
        kept = min(1.0, _MEMORY_S / span_s) if span_s else 1.0
        self._weight = zeros * kept
        self._last_x = span_s
        self._mean_x, self._mean_y = span_s * (1 - kept / 2), 0.0
        self._xx, self._xy, self._yy = self._weight * (span_s * kept) ** 2 / 12, 0.0, 0.0
        self.freedom = self._weight - 2
        self._solve()

    def shift(self) -> None:
        """The next point is on a new level."""
        self._weight = 0.0
        self.freedom -= 1

    def add(self, x: float, y: float) -> None:
        keep = math.exp(-max(x - self._last_x, 0) / _MEMORY_S)
        self._last_x = x
        self._weight = self._weight * keep + 1
        self.freedom = self.freedom * keep + 1
        dx, dy = x - self._mean_x, y - self._mean_y
        self._mean_x += dx / self._weight
        self._mean_y += dy / self._weight
        share = 1 - 1 / self._weight
        self._xx = self._xx * keep + share * dx * dx
        self._xy = self._xy * keep + share * dx * dy
        self._yy = self._yy * keep + share * dy * dy
        self._solve()

    def at(self, x: float) -> float:
        return self._mean_y + self.slope * (x - self._mean_x)

    def variance_at(self, x: float) -> float:
        return self.scatter / self._weight + self.slope_variance * (x - self._mean_x) ** 2

    def _solve(self) -> None:
        if self.freedom >= 1 and self._xx > 0:
            # A few points can lie on a line by luck, so their scatter counts for more.
            scatter = (self._yy - self._xy**2 / self._xx) / self.freedom
            scatter *= 1 + 20 / self.freedom**2
        else:
            scatter = self._yy  # Two points cannot tell drift from jitter.
        self.scatter = max(scatter, _ROUNDING_S**2)
        information = self._xx + self.scatter / _CRYSTAL_RMS**2
        self.slope = self._xy / information
        self.slope_variance = self.scatter / information
