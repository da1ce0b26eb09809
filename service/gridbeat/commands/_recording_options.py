"""The options of every command that reads a recording."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from gridbeat.errors import UserError

RecordingFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="COMTRADE, CSV, WAV, FLAC, .npy, or sampled values in a capture."
    ),
]
Channels = Annotated[
    str | None,
    typer.Option(
        metavar="A,B,C",
        help="One channel or three, by name or number. By default the live voltages are picked.",
    ),
]
Nominal = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="Nominal frequency. By default it is found from the file."),
]
SampleRate = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="Samples a second, where the file has no times or wrong ones."),
]
MethodOptions = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="KEY=VALUE", help="A setting of the method. Repeatable."),
]

# `create` takes these itself, so they cannot also be options of a method.
_RESERVED = ("method", "sample_rate", "nominal", "report_rate", "phases")


def split_channels(channels: str | None) -> list[str] | None:
    """The value of --channels as `open_waveform` takes it."""
    return None if channels is None else channels.split(",")


def parse_method_options(pairs: Iterable[str] | None) -> dict[str, str]:
    """The values of --option as keywords for `create`, which checks and converts them."""
    options = {}
    for pair in pairs or ():
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise UserError(f"--option takes KEY=VALUE, not {pair!r}")
        if key in _RESERVED:
            raise UserError(f"{key} is not an option of a method; see --help for its own flag")
        options[key] = value
    return options
