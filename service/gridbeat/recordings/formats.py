"""Which reader a file needs."""

from pathlib import Path

from gridbeat.recordings.audio import open_audio
from gridbeat.recordings.recording import Recording


def open_recording(path: Path, sample_rate: float | None = None) -> Recording:
    path.stat()
    return open_audio(path, sample_rate)
