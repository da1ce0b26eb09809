"""`gridbeat simulate`: a synthetic signal, sent to a node."""

import math
import sys
from typing import Annotated

import typer

from gridbeat.commands._sending_options import DEFAULT_DESTINATION, Destination
from gridbeat.errors import UserError


def command(
    to: Destination = DEFAULT_DESTINATION,
    nominal: Annotated[float, typer.Option(metavar="HZ", min=10, max=1000)] = 50,
    frequency: Annotated[
        float | None,
        typer.Option(
            metavar="HZ", min=0, help="By default it wanders about nominal, as a grid does."
        ),
    ] = None,
    rocof: Annotated[float, typer.Option(metavar="HZ/S", help="A ramp from the start.")] = 0,
    magnitude: Annotated[float, typer.Option(metavar="V", min=0, help="RMS.")] = 230,
    harmonics: Annotated[
        float, typer.Option(metavar="%", min=0, help="The size of each of harmonics 3, 5 and 7.")
    ] = 0,
    snr: Annotated[float | None, typer.Option(metavar="DB", help="Add white noise.")] = None,
    sample_rate: Annotated[float, typer.Option(metavar="HZ", min=80, max=1e6)] = 4800,
    phases: Annotated[int, typer.Option(metavar="1|3")] = 3,
    duration: Annotated[
        float, typer.Option(metavar="S", min=0, show_default="until stopped")
    ] = math.inf,
) -> None:
    """Send a synthetic voltage to a node, in real time."""
    from gridbeat import logs
    from gridbeat.runtime import run_until_stopped
    from gridbeat.senders import open_sender, parse_destination
    from gridbeat.senders.pacing import play
    from gridbeat.senders.synthetic import WANDER, live_blocks
    from gridbeat_estimators.signals import Harmonic, Ramp, Signal

    url = parse_destination(to)
    if phases not in (1, 3):
        raise UserError(f"--phases must be 1 or 3, not {phases}")
    signal = Signal(
        nominal=nominal,
        frequency=frequency,
        magnitude=magnitude,
        phase_laws=WANDER if frequency is None and not rocof else (Ramp(rocof),),
        harmonics=tuple(Harmonic(order, harmonics / 100) for order in (3, 5, 7) if harmonics),
        snr_db=snr,
    )
    print(f"Sending {sample_rate:g} samples a second to {url}. Ctrl-C stops.", file=sys.stderr)
    logs.configure()

    async def simulate() -> None:
        async with open_sender(url, nominal) as send:
            await play(live_blocks(signal, sample_rate, phases, duration), send, speed=1, live=True)

    run_until_stopped(simulate)
