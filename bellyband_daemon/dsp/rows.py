"""State as named columns of one array, with a row for each filter, so that many step at once.

No stage mixes rows, or multiplies matrices across them, so a row's numbers never depend on which
other rows are beside it.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from bellyband_daemon.dsp.arrays import Singles

_ALIGNMENT = 16  # values; every field then starts alike in every row


class Column:
    """One field of `Rows`: an array of shape (rows, *shape)."""

    def __init__(self, *shape: int, start: float | Singles = 0.0) -> None:
        self.shape, self.start, self.size = shape, start, math.prod(shape)

    def __set_name__(self, owner: type["Rows"], name: str) -> None:
        self.name, self.first = name, owner.width
        owner.width += -(-self.size // _ALIGNMENT) * _ALIGNMENT
        owner.columns = (*owner.columns, self)

    def __get__(self, rows: "Rows", owner: type["Rows"]) -> Singles:
        view = rows.table[:, self.first : self.first + self.size].reshape(-1, *self.shape)
        rows.__dict__[self.name] = view  # later look-ups find it without this call
        return view


class Rows:
    """Subclasses declare their columns, and change them in place."""

    width = 0
    columns: tuple[Column, ...] = ()

    def __init__(self, table: Singles) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    @classmethod
    def new(cls, count: int = 1) -> Self:
        rows = cls(np.zeros((count, cls.width), np.float32))
        for column in cls.columns:
            getattr(rows, column.name)[:] = column.start
        return rows

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cls(np.concatenate([p.table for p in parts]))

    def hand_back(self, parts: Sequence[Self]) -> None:
        """Copy each row to the part that it was `joined` from."""
        first = 0
        for part in parts:
            if part is not self:
                part.table[:] = self.table[first : first + len(part)]
            first += len(part)
