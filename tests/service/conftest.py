from contextlib import AsyncExitStack

import pytest

from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate_ward
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.mosquitto import Mosquitto, Subscriber


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as subscriber:
        yield subscriber


@pytest.fixture
async def start_reader():
    """Starts an emulated reader with the given patients in view."""
    async with AsyncExitStack() as stack:
        yield lambda *scenarios: stack.enter_async_context(Emulator(simulate_ward(scenarios)))


@pytest.fixture
def newborn():
    """Makes a patient with one tag and few reads, who costs little to simulate."""

    def make(bed, segments=((0, 45),)):
        band = f"a1a1{bed:020x}"
        return Scenario(180, segments, seed=1, band=band, reference=None, reads_per_s=30)

    return make
