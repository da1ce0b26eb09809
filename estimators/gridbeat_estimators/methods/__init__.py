"""The methods: one file each, and one line in this table."""

from collections.abc import Mapping
from types import MappingProxyType

from gridbeat_estimators.core.method import Method
from gridbeat_estimators.methods import correlation, pmu

METHODS: Mapping[str, Method] = MappingProxyType(
    {
        method.name: method
        for method in (
            pmu.PMU_M,
            pmu.PMU_P,
            correlation.CORRELATION,
        )
    }
)
