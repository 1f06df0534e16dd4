"""Plays the tones through ALSA, with aplay."""

import asyncio
from collections.abc import Callable
from typing import NoReturn

from bellyband_daemon.config.sounder import SounderConfig
from bellyband_daemon.errors import OperationError
from bellyband_daemon.events import Priority
from bellyband_daemon.sounder import tones
from bellyband_daemon.sounder.faults import Faults
from bellyband_daemon.sounder.programs import run_program

_PROBE_EVERY_S = 10.0  # playing silence finds a missing device before an alarm needs it
_PROBE_S = 0.05
_SLACK_S = 5.0
_RETRY_S = 0.5
_FAILURES_BORNE = 2  # another program may hold the device for a moment
_GLANCE_S = 0.05


class Speaker:
    def __init__(self, config: SounderConfig) -> None:
        self._command = (
            *("aplay", "--quiet", f"--device={config.device}", "--file-type=raw"),
            *("--format=S16_LE", "--channels=1", f"--rate={tones.SAMPLE_RATE_HZ}"),
        )
        self._bursts = {p: tones.burst(tone, config.volume) for p, tone in tones.TONES.items()}
        self._failures = 0

    async def play(self, priority: Priority | None) -> None:
        """One burst, or a moment of silence. Raises `OperationError`."""
        samples = self._bursts[priority] if priority else tones.silence(_PROBE_S)
        await run_program(self._command, tones.length_s(samples) + _SLACK_S, samples)

    async def run(self, wanted: Callable[[], Priority | None], faults: Faults) -> NoReturn:
        """A change of priority cuts the burst that is playing short."""
        while True:
            priority = wanted()
            async with asyncio.TaskGroup() as group:
                repeating = group.create_task(self._repeat(priority, faults))
                while wanted() is priority:  # noqa: ASYNC110
                    await asyncio.sleep(_GLANCE_S)
                repeating.cancel()

    async def _repeat(self, priority: Priority | None, faults: Faults) -> NoReturn:
        clock = asyncio.get_running_loop().time
        while True:
            next_s = clock() + (tones.TONES[priority].every_s if priority else _PROBE_EVERY_S)
            try:
                await self.play(priority)
            except OperationError as error:
                self._failures += 1
                if self._failures > _FAILURES_BORNE:
                    faults.report("speaker", f"The box cannot make a sound ({error}).")
                await asyncio.sleep(_RETRY_S)
            else:
                self._failures = 0
                faults.report("speaker", None)
                await asyncio.sleep(next_s - clock())
