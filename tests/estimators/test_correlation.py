"""The correlation method at 10 kHz and 60 Hz, held to twice the errors of its prototype."""

import numpy as np
import pytest

from gridbeat_estimators import Flag, estimate
from gridbeat_estimators.signals import AmplitudeModulation, Harmonic, PhaseStep, Ramp, Signal

DISTORTION = (Harmonic(3, 0.2), Harmonic(5, 0.1), Harmonic(7, 0.1))


def run(signal, seconds=2.0, rate=10_000, phases=1, after_s=0.3, **options):
    samples = signal.samples(rate, int(seconds * rate), phases)
    reports = estimate(samples, rate, nominal=60, method="correlation", report_rate=600, **options)
    reports = reports[reports["time_ns"] > after_s * 1e9]
    error_mhz = 1e3 * (reports["frequency"] - signal.truth(reports["time_ns"] / 1e9).frequency)
    return reports, error_mhz


def worst_mhz(signal, **settings):
    reports, error_mhz = run(signal, **settings)
    assert reports["valid"].all()
    return np.abs(error_mhz).max()


@pytest.mark.parametrize(("harmonics", "prototype_mhz"), [((), 0.011), (DISTORTION, 0.18)])
def test_tones(harmonics, prototype_mhz):
    for hz in np.arange(45, 65.1, 1.25):
        signal = Signal(nominal=60, frequency=hz, harmonics=harmonics)
        assert worst_mhz(signal, seconds=0.6) < 2 * prototype_mhz


@pytest.mark.parametrize(
    ("rocof", "harmonics", "prototype_mhz"),
    [(-20, (), 0.39), (-20, DISTORTION, 0.54), (2.5, (), 0.015), (2.5, DISTORTION, 0.16)],
)
def test_ramps(rocof, harmonics, prototype_mhz):
    signal = Signal(nominal=60, frequency=62, phase_laws=(Ramp(rocof),), harmonics=harmonics)
    assert worst_mhz(signal, seconds=0.9) < 2 * prototype_mhz


def test_amplitude_modulation():
    signal = Signal(nominal=60, frequency=59.5, amplitude_laws=(AmplitudeModulation(0.2, 1.5),))
    assert worst_mhz(signal) < 2 * 4.7


@pytest.mark.parametrize(
    ("post_filter", "phases", "prototype_mhz"),
    [("none", 1, 16.5), ("protection", 1, 4.6), ("metering", 1, 0.83), ("protection", 3, 2.5)],
)
def test_noise(post_filter, phases, prototype_mhz):
    signal = Signal(nominal=60, frequency=59.5, snr_db=40)
    reports, error_mhz = run(signal, seconds=10, phases=phases, post_filter=post_filter)
    assert reports["valid"].all()
    assert np.sqrt(np.mean(error_mhz**2)) < 1.3 * prototype_mhz


@pytest.mark.parametrize(("rate", "prototype_mhz"), [(960, 4.3), (1920, 0.14), (3840, 0.14)])
def test_up_sampling_helps_at_low_rates(rate, prototype_mhz):
    harmonics = tuple(Harmonic(order, 0.05) for order in (3, 5, 7))
    signal = Signal(nominal=60, frequency=59.5, harmonics=harmonics)
    assert worst_mhz(signal, rate=rate) < min(
        2 * prototype_mhz, worst_mhz(signal, rate=rate, upsample=False)
    )


@pytest.mark.parametrize("degrees", [10, 30, 90, -90])
def test_a_phase_jump_is_flagged_and_held(degrees):
    for at_s in 1 + np.arange(6) / 401:
        step = PhaseStep(np.radians(degrees), at_s)
        reports, error_mhz = run(Signal(nominal=60, frequency=59.5, phase_laws=(step,)))
        invalid = reports[~reports["valid"]]
        assert (invalid["flags"] & Flag.TRANSIENT).all()
        assert (invalid["flags"] & Flag.HELD).all()
        assert 0.03 < len(invalid) / 600 < 0.11
        assert np.abs(error_mhz).max() < 2 * 0.006


@pytest.mark.parametrize("harmonics", [(), DISTORTION])
def test_a_fast_ramp_begins_and_ends_with_no_flag(harmonics):
    ramp = Ramp(-20, start_s=0.5, end_s=1.3)
    assert run(Signal(nominal=60, phase_laws=(ramp,), harmonics=harmonics))[0]["valid"].all()


@pytest.mark.parametrize("seed", range(8))
def test_a_fast_noisy_ramp_raises_no_flag(seed):
    ramp = Ramp(-20, start_s=0.5, end_s=1.3)
    signal = Signal(nominal=60, phase_laws=(ramp,), harmonics=DISTORTION, snr_db=40, seed=seed)
    assert run(signal)[0]["valid"].all()


def test_a_huge_glitch_leaves_nothing_in_the_sums():
    samples = Signal(frequency=50.1).samples(6400, 12_800)
    samples[5000] = 1e12
    reports = estimate(samples, 6400, method="correlation")
    assert reports["valid"][-40:].all()
    assert np.abs(reports["frequency"][reports["valid"]] - 50.1).max() < 1e-4
