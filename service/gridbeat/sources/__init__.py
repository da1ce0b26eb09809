"""Where samples and reports come from: one file each, and one line in this table."""

from gridbeat.sources.base import Source
from gridbeat.sources.c37118.transports import TcpPull, TcpPush, UdpPull, UdpPush
from gridbeat.sources.openpmu import OpenPmuSource
from gridbeat.sources.sampled_values import SampledValuesSource
from gridbeat.sources.udp import UdpSource

SOURCES: dict[str, type[Source]] = {
    "udp": UdpSource,
    "c37118": TcpPull,
    "c37118-udp": UdpPull,
    "c37118-push": TcpPush,
    "c37118-udp-push": UdpPush,
    "openpmu": OpenPmuSource,
    "sv": SampledValuesSource,
}
