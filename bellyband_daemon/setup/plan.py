"""The steps that a machine needs. Listing them changes nothing, which is all that a dry run is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, ParamSpec

from bellyband_daemon.errors import OperationError

P = ParamSpec("P")


class Step(NamedTuple):
    words: str
    action: Callable[[], object]


@dataclass
class Plan:
    steps: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What is left for a person to know or do."""

    def add(self, words: str, action: Callable[P, object], *args: P.args, **kw: P.kwargs) -> None:
        self.steps.append(Step(words, partial(action, *args, **kw)))

    def carry_out(self, announce: Callable[[str], None]) -> None:
        for step in self.steps:
            announce(step.words)
            try:
                step.action()
            except (OSError, OperationError) as error:
                raise OperationError(
                    f"could not {step.words}: {error}\n"
                    "Mend that and run the same command again: it goes on from here."
                ) from None
