import pytest

from bellyband_daemon.demo.ward import running
from tests.support.mosquitto import Mosquitto
from tests.support.ward_view import ScriptedBox, dashboard, ward_when


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
async def box(broker):
    with ScriptedBox(broker.port, "nicu-1", "bed-1", "bed-2") as box:
        async with running(box.run()):
            yield box


@pytest.fixture
async def url(broker, box):
    """Of a ward view that shows the box's patients breathing."""
    async with dashboard(broker.config()) as url:
        await ward_when(url, lambda ward: [t["rate_bpm"] for t in ward["tiles"]] == [42, 42])
        yield url
