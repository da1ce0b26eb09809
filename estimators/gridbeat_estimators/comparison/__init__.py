"""Methods side by side: `score` runs one on a scenario, and `trace` looks inside one."""

from gridbeat_estimators.comparison.scenarios import SCENARIOS, Scenario, synthetic
from gridbeat_estimators.comparison.scores import Run, Score, run, score
from gridbeat_estimators.comparison.traces import Trace, trace

__all__ = ["SCENARIOS", "Run", "Scenario", "Score", "Trace", "run", "score", "synthetic", "trace"]
