"""A node: sources of samples in front of the service."""

from gridbeat.config.addresses import Url
from gridbeat.config.node import NodeSettings
from gridbeat.config.sources import SourceSettings
from gridbeat.ingest.intake import Intake
from gridbeat.service import Service
from gridbeat.sources import SOURCES


class Node(Service):
    def __init__(self, settings: NodeSettings) -> None:
        super().__init__(settings)
        self.intake = Intake(settings, self.hub)

    def assemble(self) -> None:
        super().assemble()
        wanted = list(self.intake.settings.source)
        if address := self.intake.settings.udp.listen:
            wanted.insert(0, SourceSettings(url=Url("udp", str(address)), name="udp"))
        for settings in wanted:
            source = SOURCES[settings.url.scheme](settings, self.intake)
            self.closing.callback(source.close)
            self.sources.append(source.health)
            self.inputs.append(source.run)
            if source.address:
                self.addresses[settings.name or settings.url.scheme] = source.address

    def prepare(self) -> None:
        self.intake.compile_kernels()
