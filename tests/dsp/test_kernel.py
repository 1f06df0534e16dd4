"""The compiled kernel: how it is built, and what it does with reads that make no sense."""

import os
import shutil
import subprocess
import sys
from array import array
from pathlib import Path

import numpy as np
import pytest

from bellyband_daemon import kernel
from bellyband_daemon.dsp.front_end import MOST_ANTENNAS, FrontEnd
from bellyband_daemon.dsp.sampling import UNIT, UNITS_PER_DB
from bellyband_daemon.kernel.compiler import system_compiler

PACKAGE = Path(kernel.__file__).parents[1]
GROUP, OFFSET_S, CHANNEL, RSSI, PHASE, DOPPLER = range(6)


def some_reads(rng, count=30):
    offset_s = rng.uniform(-0.5, 0, count)
    others = rng.normal((-50, 1, 0), (0.5, 0.05, 0.5), (count, 3))
    return np.column_stack([rng.integers(0, 2, count), offset_s, 7 + (offset_s > -0.2), others])


def clues_after(change=lambda reads, rng: reads):
    front_end, rng, other_rng = FrontEnd(1), np.random.default_rng(0), np.random.default_rng(1)
    for _ in range(20):
        front_end.advance(array("d", change(some_reads(rng), other_rng).tobytes()))
    return front_end.signals.clues.copy()


def spoilt(column, value):
    def with_spoilt_reads(reads, rng):
        extra = some_reads(rng, 3)
        extra[:, column] = value
        return np.concatenate([reads, extra])

    return with_spoilt_reads


@pytest.mark.parametrize(
    "change",
    [
        lambda reads, rng: rng.permutation(reads),
        lambda reads, rng: np.concatenate([reads, reads[::2]]),
        *(spoilt(column, value) for column in (RSSI, PHASE, DOPPLER) for value in (np.nan, 1e30)),
        *(spoilt(GROUP, value) for value in (-1, 2, 1e30)),
        *(spoilt(OFFSET_S, value) for value in (0.1, -1, -np.inf)),
    ],
)
def test_order_repeats_and_spoilt_reads_change_nothing(change):
    assert (clues_after(change) == clues_after()).all()


def test_flips_of_phase_change_nothing():
    def flipped(reads, rng):
        reads[:, PHASE] += np.pi * rng.integers(0, 2, len(reads))
        return reads

    assert clues_after(flipped) == pytest.approx(clues_after(), abs=0.01)


def test_noise_is_the_scatter_within_cells():
    front_end, rng = FrontEnd(1), np.random.default_rng(0)
    for _ in range(200):
        front_end.advance(array("d", some_reads(rng, 60).tobytes()))
    learnt = front_end.lasting(0)
    spreads = np.sqrt(learnt["squares"] / learnt["freedom"]).ravel()
    assert spreads == pytest.approx([0.5 * UNITS_PER_DB, 0.05 / UNIT] * 2, rel=0.1)


@pytest.mark.parametrize("antennas", [0, MOST_ANTENNAS + 1])
def test_more_antennas_than_it_has_room_for_are_refused(antennas):
    with pytest.raises(ArithmeticError):
        FrontEnd(antennas).advance(array("d"))


@pytest.fixture
def unbuilt(tmp_path):
    """Runs Python on a copy of the package that has no library yet."""
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("*.so"))

    def run(*words, **variables):
        env = os.environ | {"PYTHONPATH": str(tmp_path)} | variables
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def test_a_kernel_that_cannot_be_built_is_a_clear_error(unbuilt):
    done = unbuilt("-m", "bellyband_daemon", "replay", "reads.csv", CC="false")
    assert done.returncode == 2
    assert done.stderr.startswith("bellyband: the kernel is not built for this machine (false fail")


NONSENSE = """
from array import array
import numpy as np
from bellyband_daemon.dsp.front_end import FrontEnd

rng = np.random.default_rng(0)
odd = [np.nan, np.inf, -np.inf, 1e300, -1e300, 0, -0.9, -1, 53, 16]
for antennas in (1, 2, 8) * 4:
    front_end = FrontEnd(antennas - 1)
    stored = {name: rng.normal(0, 10.0 ** rng.integers(7), part.size)
              for name, part in FrontEnd(1).lasting(0).items()}
    assert front_end.resume(stored if antennas == 2 else {}, True, 1.0) == (antennas == 2)
    front_end.rearrange([*range(len(front_end)), None][:antennas])
    for _ in range(40):
        reads = rng.uniform((0, -1, 0, -90, 0, -9), (2 * antennas, 0, 60, -30, 7, 9), (99, 6))
        reads[:, [0, 2]] //= 1
        reads = np.where(rng.random(reads.shape) < 0.05, rng.choice(odd, reads.shape), reads)
        try:
            front_end.advance(array("d", reads[: rng.integers(99)].tobytes()))
        except ArithmeticError:
            assert antennas == 2  # only what was stored can spoil it

"""


@pytest.mark.skipif(not system_compiler(), reason="needs a C compiler")
def test_it_compiles_without_warnings_and_no_nonsense_takes_it_out_of_bounds(unbuilt):
    checks = "-fsanitize=undefined,float-cast-overflow -fsanitize-undefined-trap-on-error"
    done = unbuilt("-c", NONSENSE, CFLAGS=f"-O1 -Wall -Wextra -Werror {checks}")
    assert (done.returncode, done.stderr) == (0, "")
