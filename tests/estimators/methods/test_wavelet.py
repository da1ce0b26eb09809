"""The wavelet's stream form, its phasor and the three-sample formula, at 60 Hz."""

import numpy as np
import pytest

from gridbeat_estimators.methods.wavelet import phasor, three_sample_frequency
from gridbeat_estimators.signals import Signal

RATE = 3000


def tone(hz, count, rate=RATE):
    return np.exp(1j * (2 * np.pi * hz * np.arange(count) / rate + np.pi / 3))


def tve_percent(found, hz, rate=RATE):
    return 100 * np.abs(found / (tone(hz - 60, len(found), rate) / np.sqrt(2)) - 1)


@pytest.mark.parametrize("hz", range(40, 71, 2))
def test_the_published_tones(bare, hz):
    assert three_sample_frequency(tone(hz, 3), RATE, 60) == pytest.approx([hz], abs=1e-9)
    assert bare("wavelet", Signal(60, hz), RATE, (0.5, 1), phases=3).worst() < 1e-6


def test_the_three_sample_formula_dies_with_the_start_up():
    error_hz = np.abs(three_sample_frequency(tone(56, 14 * 50), RATE, 60) - 56)
    assert error_hz[: 6 * 50].max() < 1e-3
    assert np.median(error_hz[12 * 50 :]) > 1


@pytest.mark.parametrize(
    ("signal", "message"),
    [(np.ones(9), "complex tone"), (np.ones((9, 3), complex), "shape"), ([np.nan], "finite")],
)
def test_what_the_formula_cannot_take_is_refused(signal, message):
    with pytest.raises(ValueError, match=message):
        three_sample_frequency(signal, RATE, 60)


@pytest.mark.parametrize(
    ("hz", "prototype_mhz", "prototype_tve"),
    [
        (40, 193, 3.4),
        (50, 43, 0.83),
        (56, 12.5, 0.31),
        (59.5, 1.4, 0.15),
        (61.5, 4.0, 0.17),
        (70, 27, 0.52),
    ],
)
def test_one_real_phase(bare, hz, prototype_mhz, prototype_tve):
    assert bare("wavelet", Signal(60, hz), RATE, (0.5, 1)).worst() < 2 * prototype_mhz
    found = phasor(tone(hz, RATE).real, RATE, 60)
    assert tve_percent(found, hz)[RATE // 2 :].max() < 2 * prototype_tve


@pytest.mark.parametrize("rate", [9000, 18_000, 96_000])
def test_a_complex_tone_has_its_phasor_at_once_at_any_rate(rate):
    found = phasor(tone(60, rate // 4, rate), rate, 60, frequency=60)
    assert tve_percent(found, 60, rate)[rate // 120 :].max() < 1e-5


def test_a_real_tone_does_not():
    found = phasor(tone(60, 300, 18_000).real, 18_000, 60, frequency=60)
    assert tve_percent(found, 60, 18_000)[150] > 20
