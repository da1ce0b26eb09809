import pytest

from gridbeat.aggregator import Aggregator
from gridbeat.config.aggregator import AggregatorSettings
from tests.service import rig


@pytest.fixture
def start_aggregator(stack, tmp_path):
    """Call it with the sites and other settings, and get a `rig.Client`."""

    async def start(sites, stack=stack, **settings):
        for key in ("http", "c37118"):
            settings[key] = {"listen": rig.ANY_PORT} | settings.get(key, {})
        settings |= {"site": sites, "data_dir": tmp_path / "aggregator"}
        service = Aggregator(AggregatorSettings.model_validate(settings))
        return rig.Client(await rig.keep_running(stack, service), stack, service)

    return start
