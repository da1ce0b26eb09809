"""Runs the monitor over a whole recording."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridbeat.errors import UserError
from gridbeat.multisite.series import Series
from gridbeat_estimators.widearea import Event, Monitor, Plant, Site, Update, without_swings
from gridbeat_estimators.widearea.gappy import Floats


@dataclass(frozen=True)
class Analysis:
    """`events` are the final revisions, in order of time. `coi_hz` has a value for each row."""

    sites: Sequence[Site]
    plants: Sequence[Plant]
    frequency: Series
    update: Update
    events: list[Event]
    coi_hz: Floats


def analyse(
    frequency: Series,
    sites: Sequence[Site],
    plants: Sequence[Plant],
    angle: Floats | None,
    locator: str,
) -> Analysis:
    nominal, row_rate = frequency.nominal, frequency.row_rate
    try:
        monitor = Monitor(sites, nominal, row_rate, plants=plants, locator=locator)
    except ValueError as error:
        raise UserError(str(error)) from None
    update = monitor.process(frequency.time_ns, frequency.values, angle)
    final = [event for event in update.events + monitor.finish() if event.final]
    events = sorted(final, key=lambda event: event.time_ns)
    coi_hz = without_swings(update, frequency.values, events)
    return Analysis(sites, plants, frequency, update, events, coi_hz)
