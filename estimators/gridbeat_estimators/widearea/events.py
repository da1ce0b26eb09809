"""Events and their evidence. What cannot be known is None."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Kind: TypeAlias = Literal["generation_loss", "load_loss", "line_trip", "oscillation", "islanding"]


@dataclass(frozen=True)
class Candidate:
    """A plant that may have tripped."""

    name: str
    lat: float
    lon: float
    p_mw: float | None
    probability: float


@dataclass(frozen=True)
class Place:
    """Where an event was. The circle is meant to hold the truth nine times in ten."""

    lat: float
    lon: float
    radius_km: float
    locator: str
    wave_speed_km_s: float | None = None
    candidates: tuple[Candidate, ...] = ()


@dataclass(frozen=True)
class SiteEvidence:
    """What one site saw. `arrival_s` counts from the event; the jump is over 0.15 s either side."""

    name: str
    arrival_s: float | None
    nadir_hz: float | None
    rocof: float | None
    angle_jump_rad: float | None


@dataclass(frozen=True)
class SiteSwing:
    """One site's part in a mode. The phase is against the site that swings most."""

    name: str
    amplitude_hz: float
    phase_deg: float


@dataclass(frozen=True)
class Mode:
    """An oscillation. `damping_ratio` is 0 if it is sustained and negative if it grows."""

    frequency_hz: float
    damping_ratio: float
    amplitude_hz: float
    shape: tuple[SiteSwing, ...]


@dataclass(frozen=True)
class Island:
    """Sites that are in step with each other and with no others."""

    sites: tuple[str, ...]
    frequency_hz: float | None


@dataclass(frozen=True)
class Event:
    """One revision of an event. All but `id` may change, the kind too, until it is `final`.

    `nadir_hz` is the system frequency farthest from `before_hz`, so a peak after a loss of load,
    reached `nadir_s` after the event. `mode` is the oscillation, or else the event's ring-down.
    """

    kind: Kind
    time_ns: int
    id: int = 0
    revision: int = 0
    final: bool = False
    place: Place | None = None
    size_mw: float | None = None
    size_from: Literal["inertia", "mw_per_hz"] | None = None
    before_hz: float | None = None
    nadir_hz: float | None = None
    nadir_s: float | None = None
    rocof: float | None = None
    mode: Mode | None = None
    islands: tuple[Island, ...] = ()
    sites: tuple[SiteEvidence, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON, with `time` in seconds and the place at the top level."""
        fields = _plain(self)
        nowhere = dict.fromkeys(field.name for field in dataclasses.fields(Place))
        place = fields.pop("place") or {**nowhere, "candidates": []}
        return {"kind": fields.pop("kind"), "time": fields.pop("time_ns") / 1e9, **place, **fields}


def known(value: float) -> float | None:
    """A plain float, or None for NaN."""
    return float(value) if math.isfinite(value) else None


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: _plain(field) for name, field in vars(value).items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return round(value, 6) if isinstance(value, float) else value
