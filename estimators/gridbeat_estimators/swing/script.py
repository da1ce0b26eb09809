"""What can be made to happen. `at_s` counts from the start of the model."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Trip:
    """A plant loses all its output. It comes back by itself, gently."""

    at_s: float
    plant: str


@dataclass(frozen=True)
class LoadLoss:
    """A site loses load. It comes back by itself, gently."""

    at_s: float
    site: str
    size_mw: float


@dataclass(frozen=True)
class LineTrip:
    """The line between two sites opens for good."""

    at_s: float
    site: str
    other_site: str


@dataclass(frozen=True)
class Islanding:
    """Every line out of an area opens for good."""

    at_s: float
    area: str


@dataclass(frozen=True)
class Oscillation:
    """A plant's output swings by `size_mw` either way."""

    at_s: float
    plant: str
    size_mw: float
    frequency_hz: float
    duration_s: float


Incident: TypeAlias = Trip | LoadLoss | LineTrip | Islanding | Oscillation
