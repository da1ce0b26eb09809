"""Synthetic grid voltages whose frequency, ROCOF and phasor are known in closed form."""

from gridbeat_estimators.signals.laws import (
    AmplitudeLaw,
    AmplitudeModulation,
    AmplitudeStep,
    FrequencyStep,
    PhaseLaw,
    PhaseModulation,
    PhaseStep,
    Ramp,
    Swing,
)
from gridbeat_estimators.signals.named import BENCHMARKS, benchmark, field_signal
from gridbeat_estimators.signals.signal import Dc, Harmonic, Impulses, Signal, Tone, Truth

__all__ = [
    "BENCHMARKS",
    "AmplitudeLaw",
    "AmplitudeModulation",
    "AmplitudeStep",
    "Dc",
    "FrequencyStep",
    "Harmonic",
    "Impulses",
    "PhaseLaw",
    "PhaseModulation",
    "PhaseStep",
    "Ramp",
    "Signal",
    "Swing",
    "Tone",
    "Truth",
    "benchmark",
    "field_signal",
]
