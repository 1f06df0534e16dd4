"""Drives a nurse-call relay. It is held only by saying "all is well" again and again."""

import asyncio
from collections.abc import Callable
from typing import NoReturn

from bellyband_daemon.config.sounder import RelayConfig
from bellyband_daemon.errors import OperationError
from bellyband_daemon.sounder.faults import Faults
from bellyband_daemon.sounder.programs import run_program

EVERY_S = 1.0
_DEADLINE_S = 2.0
_GLANCE_S = 0.05


async def set_relay(config: RelayConfig, calling: bool) -> None:
    """Raises `OperationError`."""
    if command := config.alarm_command if calling else config.ok_command:
        await run_program(command, _DEADLINE_S)


async def drive_relay(config: RelayConfig, wanted: Callable[[], bool], faults: Faults) -> NoReturn:
    """However this ends, it leaves the nurse called."""
    clock = asyncio.get_running_loop().time
    try:
        while True:
            calling, next_s = wanted(), clock() + EVERY_S
            if not await _try(config, calling, faults) and not calling:
                await _try(config, True, faults)
            while wanted() == calling and clock() < next_s:  # noqa: ASYNC110
                await asyncio.sleep(_GLANCE_S)
    finally:
        await _try(config, True, faults)


async def _try(config: RelayConfig, calling: bool, faults: Faults) -> bool:
    """Each command has a fault of its own, which only its own success ends."""
    name = "alarm_command" if calling else "ok_command"
    try:
        await set_relay(config, calling)
    except OperationError as error:
        faults.report(name, f"The nurse call may not work: its {name} failed ({error}).")
        return False
    faults.report(name, None)
    return True
