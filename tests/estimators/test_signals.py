import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_simpson

from gridbeat_estimators.signals import (
    BENCHMARKS,
    AmplitudeModulation,
    AmplitudeStep,
    Dc,
    FrequencyStep,
    Harmonic,
    Impulses,
    PhaseModulation,
    PhaseStep,
    Ramp,
    Signal,
    Swing,
    Tone,
    benchmark,
    field_signal,
)

ROOT2 = math.sqrt(2)
A = np.exp(2j * pi / 3)

MOVING = [
    Signal(50, 49.3, magnitude=230, angle=1.0),
    Signal(60, 58, phase_laws=(Ramp(1.5, 0.5, 1.5),)),
    Signal(phase_laws=(FrequencyStep(-0.5, 0.5),)),
    Signal(phase_laws=(PhaseStep(0.2, 0.5),), amplitude_laws=(AmplitudeStep(-0.1, 1.5),)),
    Signal(phase_laws=(PhaseModulation(0.1, 5),), amplitude_laws=(AmplitudeModulation(0.1, 2),)),
    Signal(phase_laws=(Swing(0.1, 0.7, decay_s=2, start_s=0.5), Ramp(-0.2))),
    Signal(phase_laws=(lambda t: (2 * pi * t**3, 3 * t**2, 6 * t),)),
]


@pytest.mark.parametrize("signal", MOVING)
def test_truth_is_the_phasor_of_the_samples(signal):
    t = np.arange(8000) / 4000
    positive = signal.samples(4000, len(t), phases=3) @ [1, A, A**2] * ROOT2 / 3
    truth = signal.truth(t)
    phasor = truth.magnitude * exp(1j * truth.angle)
    assert_allclose(positive * exp(-2j * pi * signal.nominal * t), phasor, rtol=1e-11)
    assert abs(truth.angle).max() <= pi


@pytest.mark.parametrize("signal", MOVING)
def test_frequency_and_rocof_are_derivatives_of_the_angle(signal):
    t, h = np.arange(-0.23, 2, 0.1), 1e-5
    before, now, after = (signal.truth(t + offset) for offset in (-h, 0, h))
    turned = np.angle(exp(1j * (after.angle - before.angle)))
    assert_allclose(signal.nominal + turned / (4 * pi * h), now.frequency, rtol=0, atol=1e-7)
    assert_allclose((after.frequency - before.frequency) / (2 * h), now.rocof, rtol=0, atol=1e-6)


@pytest.mark.parametrize("law", [Ramp(3, 0.3, 0.8), FrequencyStep(1, 0.3), Swing(1, 2, 1, 0, 0.3)])
def test_phase_is_continuous_where_a_frequency_law_starts_and_ends(law):
    angle = Signal(phase_laws=(law,)).truth(np.arange(0, 1, 1e-4)).angle
    assert abs(np.diff(np.unwrap(angle))).max() < 2 * pi * 1.51 * 1e-4


@given(
    cuts=st.lists(st.integers(0, 1000), max_size=5).map(sorted),
    first=st.integers(-(10**4), 10**13),
    phases=st.sampled_from([1, 3]),
    sample_rate=st.sampled_from([3840, 4800.96]),
)
def test_blocks_do_not_matter(cuts, first, phases, sample_rate):
    signal = replace(benchmark("B10"), tones=(Tone(24, 0.1),), negative_sequence=0.02)
    edges = zip([0, *cuts], [*cuts, 1000], strict=True)
    blocks = [signal.samples(sample_rate, b - a, phases, first + a) for a, b in edges]
    assert_array_equal(np.concatenate(blocks), signal.samples(sample_rate, 1000, phases, first))


@pytest.mark.parametrize("sample_rate", [4800, 4800.96])
def test_phase_is_exact_after_a_month(sample_rate):
    first, frequency = 30 * 86400 * 4800 + 17, 49.987
    cycles = [Fraction(frequency) * (first + i) / Fraction(sample_rate) % 1 for i in range(5000)]
    samples = Signal(50, frequency).samples(sample_rate, 5000, first=first)
    assert_allclose(samples, ROOT2 * cos(2 * pi * np.array(cycles, float)), rtol=0, atol=5e-9)


def test_each_pollutant_has_its_level_and_sequence():
    signal = replace(field_signal(), snr_db=None, tones=(Tone(24, 0.1),))
    samples = signal.samples(4800, 4800, phases=3) / ROOT2
    expected = np.zeros(4800)
    # A negative index is a negative sequence. The third harmonic is a zero sequence.
    expected[[50, -50, -100, -250, 350, 24, 0]] = 1, 0.02, 0.01, 0.05, 0.05, 0.1, 0.01 * 2 / 3
    spectrum = np.fft.fft(samples @ [1, A, A**2] * 2 / 3) / 4800
    assert_allclose(abs(spectrum), expected, atol=1e-12)
    assert abs(np.fft.fft(samples.mean(axis=1))[150]) / 2400 == pytest.approx(0.05)


def test_nothing_aliases():
    polluted = Signal(harmonics=(Harmonic(8, 0.1), Harmonic(9, 0.1)), tones=(Tone(400, 0.1),))
    assert_array_equal(polluted.samples(800, 100), Signal().samples(800, 100))


def test_noise_is_white_gaussian_and_independent():
    def noise(seed):
        clean = Signal(magnitude=230)
        noisy = replace(clean, snr_db=40, seed=seed)
        return (noisy.samples(4800, 50_000, 3) - clean.samples(4800, 50_000, 3)) / 2.3

    one, other = noise(0), noise(1)
    columns = np.hstack([one[1:], one[:-1], other[1:]])
    assert_allclose(columns.T @ columns / len(columns), np.eye(9), atol=0.02)
    assert np.mean(one**4) == pytest.approx(3, abs=0.1)


def test_benchmarks_match_their_formulas():
    n = np.arange(3 * 3840)
    t = n / 3840

    def integral(frequency):
        return 2 * pi * cumulative_simpson(frequency, x=t, initial=0)

    def distorted(theta):
        return sin(theta + 0.3) + 0.05 * (sin(3 * theta) + sin(5 * theta) + sin(7 * theta))

    theta = 2 * pi * 59.5 * t
    b2 = 57 + 2 * (1 + 0.4 * exp(-t) * cos(1.5 * t - 0.1)) + 0.2 * exp(-0.7 * t) * cos(12 * t)
    spikes = np.zeros(len(n))
    spikes[396::794], spikes[793::794] = 1, -1
    expected = {
        "B1": ROOT2 * sin(2 * pi * 61.5 * t + 0.3),
        "B2": ROOT2 * sin(integral(b2) + 0.3),
        "B3": (ROOT2 + 0.3 * cos(3 * pi * t)) * sin(integral(59.5 + sin(2 * pi * t)) + 0.3),
        "B4": ROOT2 * sin(2 * pi * np.where(t < 2, 60 * t, 120 + 59.5 * (t - 2)) + 0.3),
        "B5": ROOT2 * distorted(theta),
        "B6": ROOT2 * (sin(theta + 0.3) + 0.1 * sin(25 * theta / 60)),
        "B7": 0.5 * exp(-t / 0.3) + ROOT2 * sin(theta + pi / 6),
        "B8": ROOT2 * (sin(theta + 0.3) + 0.5 * spikes),
        "B9": ROOT2 * sin(theta + 0.3),
        "B10": 20 * exp(-t / 0.5)
        + (40 + 10 * cos(3 * pi * t)) * distorted(120 * pi * t + 1 - cos(2 * pi * t))
        + 20 * spikes,
    }
    for name in BENCHMARKS:
        residue = benchmark(name).samples(3840, len(n)) - expected[name]
        deviation = {"B9": 0.01, "B10": 0.283}.get(name, 0)
        assert np.sqrt(np.mean(residue**2)) == pytest.approx(deviation, rel=0.03, abs=1e-8), name


def test_benchmarks_move_with_the_nominal():
    assert benchmark("B5", nominal=50).truth(1).frequency == 49.5
    assert benchmark("B1", frequency=20.3).truth(1).frequency == 20.3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Signal(0), "nominal"),
        (lambda: Signal(frequency=math.nan), "frequency"),
        (lambda: Signal(magnitude=-1), "magnitude"),
        (lambda: Signal(snr_db=math.nan), "snr_db"),
        (lambda: Signal(seed=-1), "seed"),
        (lambda: Signal().samples(100, 10), "sample_rate"),
        (lambda: Signal().samples(4800, 10, phases=2), "phases"),
        (lambda: Signal().samples(4800, -1), "count"),
        (lambda: Harmonic(2.5, 0.1), "whole number"),
        (lambda: Ramp(1, 2, 1), "ramp"),
        (lambda: Swing(1, 0), "rate_hz"),
        (lambda: Dc(1, 0), "decay_s"),
        (lambda: Impulses(1, 0), "every"),
        (lambda: benchmark("B11"), "choose from B1"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
