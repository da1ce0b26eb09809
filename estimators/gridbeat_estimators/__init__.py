"""Frequency, ROCOF and synchrophasor estimation: arrays in, arrays out."""

from gridbeat_estimators.reports import REPORT, Flag, flag_names

__all__ = ["REPORT", "Flag", "flag_names"]
