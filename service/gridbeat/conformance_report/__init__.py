"""A conformance run, as text, as JSON and as a page with plots."""

from gridbeat.conformance_report.outcome import Outcome, as_json
from gridbeat.conformance_report.page import as_html
from gridbeat.conformance_report.table import as_text

__all__ = ["Outcome", "as_html", "as_json", "as_text"]
