"""The whole system in one process: a simulated grid, nodes and an aggregator."""

from gridbeat.demo.system import run_demo

__all__ = ["run_demo"]
