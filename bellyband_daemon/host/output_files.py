"""Writes a command's files whole or not at all, and never over what it reads."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bellyband_daemon.errors import OperationError, UserError


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    taken = dict.fromkeys(inputs, "an input of this command")
    for output in outputs:
        for other, role in taken.items():
            if _is_same(output, other):
                raise UserError(f"{output} is {role}, and would be overwritten: use another name")
        taken[output] = "named for two outputs"


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


@contextmanager
def writing(path: Path, binary: bool = False) -> Iterator[Any]:
    """The file takes its name only when the block ends well."""
    is_special = os.path.exists(path) and not os.path.isfile(path)  # such as /dev/stdout
    final = path if is_special else Path(os.path.realpath(path))
    draft = final if is_special else final.with_name(f".bellyband-{os.urandom(4).hex()}.part")
    try:
        stream = draft.open("wb") if binary else draft.open("w", encoding="utf-8", errors="replace")
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
    try:
        with stream:
            yield stream
        if not is_special:
            draft.replace(final)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OperationError(f"cannot finish {path}: {error.strerror}") from None
    finally:
        if not is_special:
            draft.unlink(missing_ok=True)
