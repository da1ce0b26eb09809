"""autocorrelation, and the published form of correlation, at 10 kHz and 60 Hz."""

import numpy as np
import pytest

from gridbeat_estimators import estimate
from gridbeat_estimators.signals import AmplitudeModulation, Harmonic, Ramp, Signal

RATE = 10_000
DISTORTION = (Harmonic(3, 0.2), Harmonic(5, 0.1), Harmonic(7, 0.1))
TONES = np.arange(45, 65.1, 2.5)


def published_error(signal, seconds=0.9, phases=1, **options):
    samples = signal.samples(RATE, int(seconds * RATE), phases)
    reports = estimate(
        samples,
        RATE,
        nominal=60,
        method="correlation",
        report_rate=600,
        form="published",
        **options,
    )[180:]
    assert reports["valid"].all()
    return 1e3 * (reports["frequency"] - signal.truth(reports["time_ns"] / 1e9).frequency)


@pytest.mark.parametrize(("harmonics", "prototype"), [((), 0.017), (DISTORTION, 0.19)])
def test_tones(bare, harmonics, prototype):
    for hz in TONES:
        signal = Signal(60, hz, harmonics=harmonics)
        assert bare("autocorrelation", signal, RATE, (0.1, 0.3)).worst() < 2 * prototype


def test_noise_and_a_fast_ramp(bare):
    assert bare("autocorrelation", Signal(60, 59.5, snr_db=40), RATE, (1, 9)).rms() < 1.3 * 10.6
    ramp = Signal(60, 62, phase_laws=(Ramp(-20),))
    assert bare("autocorrelation", ramp, RATE, (0.1, 0.9)).worst() < 2 * 32


@pytest.mark.parametrize(("harmonics", "prototype"), [((), 0.5), (DISTORTION, 0.62)])
def test_published_tones(harmonics, prototype):
    for hz in TONES:
        error = published_error(Signal(60, hz, harmonics=harmonics), 0.5)
        assert np.abs(error).max() < 2 * prototype


@pytest.mark.parametrize(
    ("rocof", "harmonics", "prototype"),
    [(-20, (), 0.95), (-20, DISTORTION, 6.9), (2.5, (), 0.45), (2.5, DISTORTION, 0.58)],
)
def test_published_ramps(rocof, harmonics, prototype):
    signal = Signal(60, 62, phase_laws=(Ramp(rocof),), harmonics=harmonics)
    assert np.abs(published_error(signal)).max() < 2 * prototype


def test_published_amplitude_modulation_and_noise():
    signal = Signal(60, 59.5, amplitude_laws=(AmplitudeModulation(0.2, 1.5),))
    assert np.abs(published_error(signal, 2)).max() < 2 * 49
    noisy = Signal(60, 59.5, snr_db=40)
    assert published_error(noisy, 6).std() < 1.3 * 4.8
    assert published_error(noisy, 6, phases=3).std() < 1.3 * 2.5
