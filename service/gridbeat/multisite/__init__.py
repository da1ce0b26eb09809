"""Recordings of many sites: reading them, running the monitor on them, and showing the result."""

from gridbeat.multisite.analysis import Analysis, analyse
from gridbeat.multisite.lists import read_plants, read_sites
from gridbeat.multisite.output import as_json, as_text, coi_csv
from gridbeat.multisite.series import Series, read_angles, read_series

__all__ = [
    "Analysis",
    "Series",
    "analyse",
    "as_json",
    "as_text",
    "coi_csv",
    "read_angles",
    "read_plants",
    "read_series",
    "read_sites",
]
