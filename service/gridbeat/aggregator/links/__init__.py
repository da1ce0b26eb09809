"""How sites are reached: one file for each kind of link, and one line in this table.

A link is made for each place. It adds a channel to the hub for each of its sites, and feeds them.
"""

from collections.abc import Callable, Sequence

from gridbeat.aggregator.links.base import Context, Link
from gridbeat.aggregator.links.nats import NatsLink
from gridbeat.aggregator.links.node import NodeLink
from gridbeat.aggregator.links.pmu import pmu_link
from gridbeat.config.aggregator import PMU_SCHEMES, SiteSettings
from gridbeat.config.nats import NATS_SCHEME

__all__ = ["LINKS", "Context", "place_of"]

LINKS: dict[str, Callable[[str, Sequence[SiteSettings], Context], Link]] = {
    "ws": NodeLink,
    "wss": NodeLink,
    **dict.fromkeys(PMU_SCHEMES, pmu_link),
    NATS_SCHEME: NatsLink,
}


def place_of(site: SiteSettings) -> str:
    """Its URL, except that all the sites on NATS are in one place."""
    return NATS_SCHEME if site.url.startswith(f"{NATS_SCHEME}:") else site.url
