"""Numeric options with a range."""

import argparse
from collections.abc import Callable
from typing import TypeVar

N = TypeVar("N", int, float)


def between(low: N, high: N) -> Callable[[str], N]:
    """An argparse `type`. It takes whole numbers only if `low` is an int."""

    def parse(text: str) -> N:
        noun = "a whole number" if isinstance(low, int) else "a number"
        complaint = argparse.ArgumentTypeError(f"write {noun} from {low:.10g} to {high:.10g}")
        try:
            value = type(low)(text)
        except ValueError:
            raise complaint from None
        if not low <= value <= high:
            raise complaint
        return value

    return parse
