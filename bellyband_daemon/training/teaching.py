"""Fits the network's weights to lessons, by gradient descent in JAX."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from bellyband_daemon.dsp import network, rate_judge
from bellyband_daemon.dsp.clues import CLUES, PLANES, POWER_GAUGES
from bellyband_daemon.dsp.network import Array, Belief, Weights
from bellyband_daemon.dsp.paces import BINS, BINS_PER_OCTAVE, PACES_BPM
from bellyband_daemon.monitor.estimator.rate import Hearing
from bellyband_daemon.training.lessons import (
    CLUE_STEP,
    DISTURBED,
    PAUSE_S,
    PAUSED,
    RATE_BPM,
    Lessons,
)

Report = Callable[[int, int, Weights, Array], None]
"""Hears the steps done, the steps in all, the weights and the losses."""

_ROUNDS, _TICKS_A_STEP, _RATES_A_STEP = 6, 15_360, 256
_SIZE_JITTER, _GAUGE_JITTER = 0.06, 0.08
_ANY_RATE = 0.3  # the density of a log rate about which nothing is known
_LEARNING_RATE, _WEIGHT_DECAY = 6e-3, 0.1
_PACE_BLUR_BINS = 0.6
_TIMED_S = 14.0  # after this long, the clock times a pause better than the network does


def beliefs(weights: Weights, clues: Array) -> Belief:
    """For whole stays: `clues` has the shape (stays, ticks, CLUES), and so has each result."""

    def tick(state: Array, sight: network.Sight) -> tuple[Array, Belief]:
        state, belief = network.think(jnp, weights, state, sight)
        hidden, usual = network.lasting(state)
        return jnp.concatenate([hidden, jax.lax.stop_gradient(usual)], axis=-1), belief

    sights = network.look(jnp, weights, clues.swapaxes(0, 1))
    _, found = jax.lax.scan(tick, jnp.zeros((len(clues), 1, network.STATE)), sights)
    return Belief(*(part.swapaxes(0, 1) for part in found))


def losses(weights: Weights, clues: Array, truths: Array) -> Array:
    belief, paused = beliefs(weights, clues), truths[..., PAUSED]
    pause_s = truths[..., PAUSE_S]
    stopped = pause_s[..., None] >= np.array(network.STOPPED_S)
    late_s = jnp.where(
        pause_s < _TIMED_S, belief.pause_s - pause_s, jnp.minimum(belief.pause_s - _TIMED_S, 0)
    )
    bins = BINS_PER_OCTAVE * jnp.log2(truths[..., RATE_BPM, None] / PACES_BPM)
    pace = jnp.nan_to_num(jax.nn.softmax(-((bins / _PACE_BLUR_BINS) ** 2) / 2))
    return jnp.array(
        [
            optax.sigmoid_binary_cross_entropy(belief.paused, paused).mean(),
            0.04 * (paused * optax.huber_loss(late_s)).mean(),
            0.15
            * optax.sigmoid_binary_cross_entropy(belief.disturbed, truths[..., DISTURBED]).mean(),
            1.5 * optax.sigmoid_binary_cross_entropy(belief.stopped, stopped).mean(),
            -0.2 * (pace * belief.pace).sum(axis=-1).mean(),
        ]
    )


def judge_losses(weights: Weights, facts: Array, misses: Array) -> Array:
    """`misses` are each estimate's log ratio to the truth; NaN where there is no true rate."""
    odds, widths = jnp.split(rate_judge.weigh(jnp, weights, facts), 2, axis=-1)
    scales = rate_judge.LEAST_SCALE + widths
    peaks = odds / (2 * scales) * jnp.exp(-jnp.abs(jnp.nan_to_num(misses, nan=9.0)) / scales)
    density = (peaks.sum(axis=-1) + _ANY_RATE) / (odds.sum(axis=-1) + 1)
    return -jnp.log(density).mean(keepdims=True)


def teach_network(books: Sequence[Lessons], seed: int, report: Report) -> Weights:
    rng = np.random.default_rng(seed)
    weights = _first_weights(network.SHAPES, rng)
    keeping = np.split(weights["input_bias"][0], 3)[2]
    keeping += np.linspace(-1, 4, len(keeping))  # units begin with memories short and long
    by_length: dict[int, list[Any]] = defaultdict(list)
    for book in books:
        by_length[book.clues.shape[1]] += zip(*book, strict=True)
    plan = [
        [stays[pick] for pick in picks]
        for ticks, stays in by_length.items()
        for picks in _shuffled(len(stays), _TICKS_A_STEP // ticks, rng)
    ]
    # Each length's steps are spread evenly over the whole descent.
    places = [np.linspace(0, 1, _steps(len(s), _TICKS_A_STEP // t)) for t, s in by_length.items()]
    batches = (_varied(plan[step], rng) for step in np.concatenate(places).argsort(kind="stable"))
    return _descend(losses, weights, batches, len(plan), report)


def _varied(stays: Sequence[tuple[Array, Array]], rng: np.random.Generator) -> tuple[Array, Array]:
    """Each a little larger or smaller, so that none is learnt by heart."""
    clues, truths = (np.stack(part) for part in zip(*stays, strict=True))
    offsets = rng.normal(0, _GAUGE_JITTER, (len(stays), 1, CLUES))
    offsets[..., : PLANES * BINS + POWER_GAUGES] = rng.normal(0, _SIZE_JITTER, (len(stays), 1, 1))
    return clues * np.float32(CLUE_STEP) + offsets.astype(np.float32), truths


def teach_judge(hearings: Sequence[tuple[Hearing, float]], seed: int, report: Report) -> Weights:
    rng = np.random.default_rng(seed)
    facts = np.array([hearing.facts for hearing, _ in hearings], np.float32)
    misses = np.array(
        [np.subtract(h.logs, np.log(true_bpm)) for h, true_bpm in hearings], np.float32
    )
    batches = ((facts[picks], misses[picks]) for picks in _shuffled(len(facts), _RATES_A_STEP, rng))
    weights = _first_weights(rate_judge.SHAPES, rng)
    return _descend(judge_losses, weights, batches, _steps(len(facts), _RATES_A_STEP), report)


def _first_weights(
    shapes: Mapping[str, tuple[int, int]], rng: np.random.Generator
) -> dict[str, Array]:
    weights = {}
    for name, shape in shapes.items():
        size = 0.02 if name.endswith(("bias", "place", "output")) else 0.7 * shape[0] ** -0.5
        weights[name] = rng.normal(0, size, shape).astype(np.float32)
    return weights


def _steps(count: int, batch: int) -> int:
    return max(_ROUNDS * count // batch, 2)


def _shuffled(count: int, batch: int, rng: np.random.Generator) -> Array:
    """The picks for each step, so that all are used `_ROUNDS` times."""
    order = np.concatenate([rng.permutation(count) for _ in range(_ROUNDS)])
    return np.resize(order, (_steps(count, batch), batch))


def _descend(
    loss: Callable[..., Array],
    weights: Weights,
    batches: Iterable[tuple[Array, ...]],
    steps: int,
    report: Report,
) -> Weights:
    schedule = optax.warmup_cosine_decay_schedule(0, _LEARNING_RATE, min(50, steps // 2), steps)
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.contrib.muon(schedule, weight_decay=_WEIGHT_DECAY, consistent_rms=0.3),
    )

    @jax.jit
    def step(weights: Weights, momentum: Any, *batch: Array) -> tuple[Any, ...]:
        def total(weights: Weights) -> tuple[Array, Array]:
            parts = loss(weights, *batch)
            return parts.sum(), parts

        slopes, parts = jax.grad(total, has_aux=True)(weights)
        changes, momentum = optimiser.update(slopes, momentum, weights)
        return optax.apply_updates(weights, changes), momentum, parts

    momentum = optimiser.init(weights)
    for done, batch in enumerate(batches, 1):
        weights, momentum, parts = step(weights, momentum, *batch)
        report(done, steps, weights, np.asarray(parts))
    return {name: np.asarray(array) for name, array in weights.items()}
