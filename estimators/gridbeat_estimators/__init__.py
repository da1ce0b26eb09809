"""Frequency, ROCOF and synchrophasor estimation: arrays in, arrays out."""

from gridbeat_estimators.api import create, estimate
from gridbeat_estimators.core.estimator import Estimator
from gridbeat_estimators.methods import METHODS
from gridbeat_estimators.reports import REPORT, Flag, flag_names

__all__ = ["METHODS", "REPORT", "Estimator", "Flag", "create", "estimate", "flag_names"]
