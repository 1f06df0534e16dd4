"""Draws series as SVG. The size of a drawing depends on its pixels, not on its points."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from html import escape
from typing import TypeVar

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.report.traces import Series

Span = tuple[float, float]
N = TypeVar("N", float, Floats)

_DOT_PX = 1.5
_MOST_LINE_POINTS = 10_000
_ROUND_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)


@dataclass(frozen=True)
class Axis:
    span: Span
    pixels: Span

    def __call__(self, value: N) -> N:
        (low, high), (first, last) = self.span, self.pixels
        return first + (value - low) * ((last - first) / (high - low))

    def marks(self, most: int, steps: Iterable[float] = _ROUND_STEPS) -> list[float]:
        low, high = self.span
        step = next((step for step in steps if (high - low) / step <= most), high - low)
        return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def value_span(
    window: Span, least: float, *series: Series, including: Iterable[float] = ()
) -> Span:
    """Holds every value in the window with a margin, and is at least `least` wide."""
    ends = list(including)
    for _, values in (chunk for one in series for chunk in one.between(*window)):
        ends = [min([*ends, values.min()]), max([*ends, values.max()])]
    low, high = min(ends, default=0.0), max(ends, default=0.0)
    reach = max(high - low, least) * 0.56
    return (low + high) / 2 - reach, (low + high) / 2 + reach


def text(x: float, y: float, words: str, style: str) -> str:
    return f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(words)}</text>'


def path(style: str, moves: Iterable[str]) -> str:
    return f'<path class="{style}" d="{"".join(moves)}"/>'


@dataclass(frozen=True)
class Plot:
    """One rectangle of a drawing. Methods return SVG."""

    x: Axis
    y: Axis

    def frame(self, x_marks: Iterable[float], y_marks: Iterable[float] = ()) -> str:
        (left, right), (bottom, top) = self.x.pixels, self.y.pixels
        levels = list(y_marks)
        grid = [f"M{self.x(mark):.1f} {top}V{bottom}" for mark in x_marks]
        grid += [f"M{left} {self.y(mark):.1f}H{right}" for mark in levels]
        labels = (text(left - 6, self.y(y) + 4, f"{y:g}".replace("-", "−"), "end") for y in levels)
        return self.box("frame", self.x.span) + path("grid", grid) + "".join(labels)

    def box(self, style: str, span: Span, tip: str = "") -> str:
        """Shades a span of x. However short it is, it stays visible."""
        left, right = (self.x(float(np.clip(end, *self.x.span))) for end in span)
        bottom, top = self.y.pixels
        place = (
            f'x="{left:.1f}" y="{top}" width="{max(right - left, 1):.1f}" height="{bottom - top}"'
        )
        return f'<rect class="{style}" {place}>{tip and f"<title>{escape(tip)}</title>"}</rect>'

    def level(self, style: str, value: float, label: str) -> str:
        (left, right), y = self.x.pixels, self.y(value)
        return path(style, f"M{left} {y:.1f}H{right}") + text(right + 6, y + 4, label, "start")

    def dots(self, style: str, series: Series) -> str:
        """Points on a grid; those that touch one above another merge into one stroke."""
        cells: set[int] = set()
        for x, y in self._pixels(series):
            columns, rows = (np.rint(values / _DOT_PX).astype(int) for values in (x, y))
            cells.update((columns << 16 | rows).tolist())
        return path(f"dots {style}", _strokes(sorted(cells)))

    def line(self, style: str, series: Series, gap_s: float) -> str:
        """Broken wherever points are `gap_s` apart. A dense one is drawn as its envelope."""
        if sum(len(x) for x, _ in series.between(*self.x.span)) > _MOST_LINE_POINTS:
            return self._envelope(style, series)
        gap_px = self.x(gap_s) - self.x(0.0)
        moves, previous_x = [], -math.inf
        for xs, ys in self._pixels(series):
            for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
                joined = 0 <= x - previous_x < gap_px
                moves.append(f"L{x:.1f} {y:.1f}" if joined else f"M{x:.1f} {y:.1f}h0")
                previous_x = x
        return path(f"line {style}", moves)

    def spans(self, series: Series, wanted: Callable[[Floats], np.ndarray], back_s: float) -> str:
        """Path data that fills the `back_s` before each wanted value, to the nearest pixel."""
        (left, right), (bottom, top) = self.x.pixels, self.y.pixels
        changes = np.zeros(int(right) + 2, int)
        for t_s, values in series.between(*self.x.span):
            ends_s = t_s[wanted(values)]
            starts = np.rint(self.x(ends_s - back_s)).clip(left, right - 1).astype(int)
            np.add.at(changes, starts, 1)
            np.add.at(changes, np.maximum(np.rint(self.x(ends_s)).astype(int), starts + 1), -1)
        edges = np.flatnonzero(np.diff(changes.cumsum() > 0, prepend=False)).reshape(-1, 2)
        return "".join(f"M{start} {top}H{end}V{bottom}H{start}z" for start, end in edges)

    def _envelope(self, style: str, series: Series) -> str:
        tops, bottoms = (np.full(int(self.x.pixels[1]) + 2, end) for end in (np.inf, -np.inf))
        for x, y in self._pixels(series):
            np.minimum.at(tops, np.rint(x).astype(int), y)
            np.maximum.at(bottoms, np.rint(x).astype(int), y)
        columns = np.flatnonzero(np.isfinite(tops))
        return path(f"line {style}", (f"M{x} {tops[x]:.1f}V{bottoms[x]:.1f}" for x in columns))

    def _pixels(self, series: Series) -> Iterator[tuple[Floats, Floats]]:
        for x, y in series.between(*self.x.span):
            yield self.x(x), self.y(y.clip(*self.y.span))


def _strokes(cells: list[int]) -> Iterator[str]:
    for run in np.split(cells, np.flatnonzero(np.diff(cells) != 1) + 1) if cells else ():
        column, row = divmod(int(run[0]), 1 << 16)
        yield f"M{column * _DOT_PX:g} {row * _DOT_PX:g}v{(len(run) - 1) * _DOT_PX:g}"
