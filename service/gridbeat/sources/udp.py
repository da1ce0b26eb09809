"""Sample datagrams over UDP."""

import socket
from functools import partial
from typing import Any

from gridbeat.config.addresses import Address
from gridbeat.ingest.ordering import Sequencer
from gridbeat.ingest.stream import Layout, Stream
from gridbeat.sources.base import Source
from gridbeat_protocol.datagram import Datagram, decode
from gridbeat_protocol.errors import ProtocolError


class UdpSource(Source):
    """A format of another kind needs only its own `decode`, and may name its voltages."""

    def open(self) -> None:
        self._listener = self.listen(socket.SOCK_DGRAM)
        self._streams: dict[int, tuple[Stream, Sequencer]] = {}

    async def run(self) -> None:
        try:
            await self.read(self._listener, self._receive)
        finally:
            for _, sequencer in self._streams.values():
                sequencer.close()

    decode = staticmethod(decode)

    def layout_of(self, datagram: Datagram) -> Layout:
        return Layout(datagram.sample_rate, datagram.samples.shape[1])

    def _receive(self, data: bytes, sender: Any) -> None:
        self.health.packets += 1
        try:
            datagram = self.decode(data)
            known = self._streams.get(datagram.stream_id)
            if known is None or known[0].retired:
                known = self._admit(datagram, Address.of(sender))
        except ProtocolError as fault:
            self.health.reject(fault.reason, Address.of(sender), fault)
        else:
            known[1].push(datagram)

    def _admit(self, datagram: Datagram, sender: Address) -> tuple[Stream, Sequencer]:
        stream = self.intake.admit(str(datagram.stream_id), self.health)
        stream.sender = sender
        stream.lay_out(self.layout_of(datagram))
        rules = self.intake.settings
        if len(self._streams) > 2 * (rules.streams.limit + len(rules.channel)):
            self._streams = {id: each for id, each in self._streams.items() if not each[0].retired}
        deliver = partial(self._deliver, stream)
        known = stream, Sequencer(deliver, self.health, rules.streams.reorder_wait_s)
        self._streams[datagram.stream_id] = known
        return known

    def _deliver(self, stream: Stream, datagram: Datagram, after_loss: bool) -> None:
        samples, layout = datagram.samples, stream.layout
        try:
            if datagram.sample_rate != layout.sample_rate or samples.shape[1] != layout.conductors:
                stream.lay_out(self.layout_of(datagram))
            elif after_loss:
                stream.interrupt()
            stream.feed(samples, datagram.start_ns, datagram.time_quality)
        except ProtocolError as fault:
            stream.interrupt()
            self.health.reject(fault.reason, stream.sender, fault)
