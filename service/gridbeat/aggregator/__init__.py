"""An aggregator: many sites in, the system frequency and its events out."""

from gridbeat.aggregator.service import Aggregator

__all__ = ["Aggregator"]
