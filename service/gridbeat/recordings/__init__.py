"""Recordings as devices write them, read as one even stream of voltage samples.

A reader turns its format into a `Recording` (formats.py lists them). survey.py measures what each
channel carries, selection.py picks the voltages, and waveform.py puts these together.
"""

from gridbeat.recordings.recording import Block
from gridbeat.recordings.waveform import Waveform, open_waveform

__all__ = ["Block", "Waveform", "open_waveform"]
