"""The stages of `bellyband train`, in order."""

from collections.abc import Callable, Iterable

import numpy as np

from bellyband_daemon.dsp import rate_judge
from bellyband_daemon.dsp.ensemble import Matrix, Network
from bellyband_daemon.dsp.network import Weights
from bellyband_daemon.errors import UserError
from bellyband_daemon.training.examples import Example, Labelled, collect
from bellyband_daemon.training.fitting import guide
from bellyband_daemon.training.lessons import RUN, case, lessons

Progress = Callable[[str], None]


def new_network(stays: int, seed: int, progress: Progress) -> Network:
    """Taught on simulated stays. Its judge of rates is still blank."""
    from bellyband_daemon.training import teaching  # only this needs JAX

    books = []
    for first in range(0, stays, RUN):
        progress(f"{first} of {stays} stays simulated")
        books.append(
            lessons([case(seed, index, taught=True) for index in range(first, first + RUN)])
        )
    weights = teaching.teach_network(books, seed, lambda n, of, *_: progress(f"step {n} of {of}"))
    return with_blank_judge(weights)


def with_blank_judge(weights: Weights) -> Network:
    blank = {name: np.zeros(shape) for name, shape in rate_judge.SHAPES.items()}
    return Network(matrices=_stored({**weights, **blank}))


def examples_of(
    recordings: Iterable[Labelled], network: Network, progress: Progress
) -> list[Example]:
    model, examples = guide(network), []
    for labelled in recordings:
        examples.append(collect(labelled, model))
        progress(f"{len(examples)} recordings read")
    return examples


def with_judge(network: Network, examples: Iterable[Example], seed: int) -> Network:
    from bellyband_daemon.training import teaching

    hearings = [hearing for example in examples for hearing in example.hearings]
    if not hearings:
        raise UserError("the new network never saw breathing: teach it on more stays")
    judge = _stored(teaching.teach_judge(hearings, seed, lambda *_: None))
    return Network(matrices=network.matrices | judge)


def _stored(weights: Weights) -> dict[str, Matrix]:
    return {name: Matrix.of(weights[name]) for name in sorted(weights)}
