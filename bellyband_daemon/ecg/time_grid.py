"""Turns a column of times, perhaps rounded and with rows missing, into evenly spaced samples."""

from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from bellyband_daemon.dsp.arrays import Floats, Ints
from bellyband_daemon.ecg.channels import SAMPLE_RATE_RANGE_HZ, Samples, check_size
from bellyband_daemon.errors import UserError

_TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_LONGEST_STEP_S = 0.05  # a longer hole could hide an R peak
_HOLE_STEPS = 2.5  # rounding alone can double a step


def on_a_grid(
    path: Path, times: Floats, samples: dict[str, Samples]
) -> tuple[dict[str, Samples], float]:
    """The samples, with NaN where rows are missing, and their rate."""
    times = times - times[0]
    steps = np.diff(times)
    if not steps.any() or steps.min() < 0:
        raise _does_not_advance(path, steps < 0 if steps.any() else steps == 0)
    steady = _steady_clock(times, steps)
    if steady is None and not steps.all():
        raise _does_not_advance(path, steps == 0)
    step = steady[1] if steady else float(steps[steps < 1.75 * np.median(steps)].mean())
    unit_s = _unit_s(step)
    rate_hz = _tidy_rate_hz(1 / (step * unit_s), len(times))
    check_size(path, times[-1] / step * len(samples))
    if steady:
        return {label: _placed(values, steady[0]) for label, values in samples.items()}, rate_hz
    t_s = times * unit_s
    grid_s = np.arange(round(t_s[-1] * rate_hz) + 1) / rate_hz
    before = (np.searchsorted(t_s, grid_s, "right") - 1).clip(0, len(steps) - 1)
    hole = steps[before] * unit_s > _LONGEST_STEP_S
    return {
        label: np.where(hole, np.nan, np.interp(grid_s, t_s, values))
        for label, values in samples.items()
    }, rate_hz


def _steady_clock(times: Floats, steps: Floats) -> tuple[Ints, float] | None:
    """Each row's sample number, and the step, if the times are an even clock's but for rounding.

    PhysioNet keeps five digits, so its times repeat from 100 s on, and more so from 1,000 s.
    """
    moves = steps.nonzero()[0]
    usual = median_filter(steps[moves], 9, mode="mirror")
    starts = np.r_[0, moves[steps[moves] > _HOLE_STEPS * usual] + 1]
    lengths = np.diff(np.r_[starts, len(times)])
    # One slope, and an offset for each stretch between holes.
    rows = np.arange(len(times)) - np.repeat(starts + (lengths - 1) / 2, lengths)
    middles = np.add.reduceat(times, starts) / lengths
    misfit = times - np.repeat(middles, lengths)
    if not (step := float(rows @ misfit / max(rows @ rows, 1))) > 0:
        return None
    misfit -= step * rows
    if (np.abs(misfit[moves]) > 1.5 * usual).any() or np.abs(misfit).max() > 1.5 * usual.max():
        return None
    firsts = middles / step - (lengths - 1) / 2
    skipped = np.maximum.accumulate(np.rint(firsts - firsts[0]).clip(max=2**53) - starts)
    return np.arange(len(times)) + np.repeat(skipped.astype(np.intp), lengths), step


def _placed(values: Samples, numbers: Ints) -> Samples:
    if numbers[-1] == len(values) - 1:
        return values
    placed = np.full(numbers[-1] + 1, np.nan, values.dtype)
    placed[numbers] = values
    return placed


def _unit_s(step: float) -> float:
    """The rates that an ECG can have span less than a factor of 1,000, so one unit at most fits."""
    unit_s = next((u for u in _TIME_UNITS_S if step * u < 1.01 / SAMPLE_RATE_RANGE_HZ[0]), 1.0)
    is_too_slow = step * unit_s < 0.99 / SAMPLE_RATE_RANGE_HZ[1]  # which the caller will say
    return 1000 * unit_s if is_too_slow else unit_s


def _tidy_rate_hz(rate_hz: float, count: int) -> float:
    """A whole number, if that moves no sample by more than half a step."""
    is_whole = abs(round(rate_hz) / rate_hz - 1) * count < 0.5
    return round(rate_hz, 0 if is_whole else 3)


def _does_not_advance(path: Path, faulty: np.ndarray) -> UserError:
    where = f" at sample {int(faulty.argmax()) + 2:,}" if len(faulty) else ""
    return UserError(
        f"{path}: the time does not advance{where}. Put the rows in order, or ignore the "
        "times with --sample-rate"
    )
