"""Far from nominal, and long after the start."""

from dataclasses import replace

import numpy as np
import pytest

from gridbeat_estimators import estimate
from gridbeat_estimators.core.filters import SlidingDft
from gridbeat_estimators.signals import Ramp, Signal, field_signal

RATE = 4800


@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize("phases", [1, 3])
def test_tracking_dft_follows_a_starting_generator(nominal, phases):
    signal = replace(
        field_signal(nominal, 17),
        phase_laws=(Ramp(2),),
        amplitude_laws=(lambda t: (17 + 2 * t) / nominal,),  # Constant V/Hz.
        negative_sequence=0,
        snr_db=None,
    )
    samples = signal.samples(RATE, 25 * RATE, phases)
    reports = estimate(samples, RATE, nominal=nominal, method="tracking_dft")
    reports = reports[reports["time_ns"] >= 1.5e9]
    truth = signal.truth(reports["time_ns"] / 1e9)
    assert truth.frequency[0] <= 20 < 65 < truth.frequency[-1]
    assert reports["valid"].all()
    np.testing.assert_allclose(reports["frequency"], truth.frequency, rtol=0, atol=0.01)
    phasor = reports["magnitude"] * np.exp(1j * (reports["angle"] - truth.angle))
    np.testing.assert_allclose(phasor, truth.magnitude, rtol=0.005)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sinc_ratio", {"k": 2}),
        ("sinc_ratio", {"k": 4}),
        ("sinc_ratio", {"form": "published", "k": 3}),
        ("sinc_ratio", {"form": "small_angle"}),
        ("least_squares", {"unbias": False}),
        ("correlation", {"form": "published"}),
        ("adaptive_diff", {"fit": "second_order"}),
        ("adaptive_diff", {"fit": "centred"}),
        ("zero_crossing", {"half_periods": 1}),
    ],
)
def test_the_range_follows_the_options(method, options):
    for hz in np.arange(30.3, 75, 0.8):
        reports = estimate(Signal(frequency=hz).samples(RATE, RATE), RATE, method=method, **options)
        assert reports["valid"][-1] or abs(hz - 50) > 1
        assert np.abs(reports["frequency"][reports["valid"]] - hz).max(initial=0) < 5e-3, hz


@pytest.mark.parametrize("spoiler", [1e15, np.nan])
def test_a_sliding_sum_keeps_nothing_of_the_past(spoiler):
    signal = np.random.default_rng(0).normal(size=1_000_000)
    signal[-200] = spoiler
    taps = np.exp(2j * np.pi * np.arange(97) / 97) / 97
    assert abs(SlidingDft(97).process(signal)[-1] - signal[:-98:-1] @ taps) < 1e-14
