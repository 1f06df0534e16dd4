"""The first release's manual showed these imports, so they stay."""

from bellyband_daemon.simulation import presets, radio
from bellyband_daemon.simulation.emulator import Emulator, Fault


async def test_the_released_example_runs():
    async with Emulator(radio.simulate_ward(presets.ward(4))) as emulator:
        assert emulator.port > 0
        emulator.inject(Fault.HANG, duration_s=10)
