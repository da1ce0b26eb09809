"""The settings of history and of disturbance records."""

from pydantic import Field

from gridbeat.config.section import Section


class HistorySettings(Section):
    enabled: bool = True
    keep_days: float = Field(30, gt=0)
    max_mb: float = Field(2000, ge=1, le=1e9)
