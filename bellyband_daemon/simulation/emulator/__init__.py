"""An LLRP reader in software. It shares no code with the client, so each checks the other."""

from bellyband_daemon.simulation.emulator.faults import Fault
from bellyband_daemon.simulation.emulator.hardware import Hardware
from bellyband_daemon.simulation.emulator.server import Emulator

__all__ = ["Emulator", "Fault", "Hardware"]
