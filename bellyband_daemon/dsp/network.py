"""The ensemble's learnt member: a small recurrent network that weighs the clues.

Each pace is looked at alone, beside its harmonics. A gated recurrent unit then follows the
patient. It compares each tick with what is *usual*: an average that learns only while the network
is sure of breathing, so that no length of apnea can become normal.

The arithmetic takes its array library as `xp`: numpy at the bedside, and JAX in training.
Vectors have the shape (..., 1, n), so that no product spans two patients.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bellyband_daemon.dsp.clues import GAUGES, PLANES, USUAL_GAUGES
from bellyband_daemon.dsp.paces import BINS, BINS_PER_OCTAVE

Array = Any
Weights = Mapping[str, Array]

STOPPED_S = (6, 11, 20)

_LONG, _MIDDLE, _SHORT, _ACROSS = range(4)  # planes
_OFF_RING = 12
_OCTAVE, _TWELFTH = BINS_PER_OCTAVE, round(BINS_PER_OCTAVE * np.log2(3))
_TAPS = [(plane, 0) for plane in range(PLANES)]
_TAPS += [(_LONG, shift) for shift in (-_TWELFTH, -_OCTAVE, -3, -1, 1, 3, _OCTAVE, _TWELFTH)]
_TAPS += [(_LONG, 2 * _OCTAVE), (_ACROSS, _TWELFTH), (_SHORT, _OCTAVE), (_OFF_RING, 3)]
_TAPS += [(plane, shift) for plane in (_MIDDLE, _ACROSS) for shift in (-_OCTAVE, 3, _OCTAVE)]
_NEIGHBOURS = np.array(
    [
        [plane * BINS + min(max(k + shift, 0), BINS - 1) for plane, shift in _TAPS]
        for k in range(BINS)
    ]
)
_BANDS = 12
_POOLING = np.repeat(np.eye(_BANDS, dtype=np.float32), BINS // _BANDS, axis=0) * _BANDS / BINS

_LOOK, _TRAITS, _HIDDEN, _OUTPUTS = 32, 16, 144, 8
_SAID = ((0, 2), (1, 4), (2, 1))  # the first numbers of a belief: their outputs and scales
# What is usual: the pace, the spectrum and some gauges, of which the last has a long memory.
_USUAL_TICKS = np.array([60] * (2 * BINS + len(USUAL_GAUGES) - 1) + [600], np.float32)
_RECENT_TICKS = 12  # of the pace that has lately stood out, whether it was breathing or not
_PARTS = np.cumsum([_HIDDEN, BINS, len(_USUAL_TICKS)]).tolist()
STATE = _PARTS[-1] + 1
_COMPARISONS = 3 * (PLANES + _TRAITS) + 3 * 4 + _BANDS + len(USUAL_GAUGES) + 1
_LEAK = 0.995  # for each tick, so that hours on a ward are like the minutes of training
_SURE = 0.1  # the chance of a pause, above which nothing is learnt

SHAPES = {
    "look": (len(_TAPS), _LOOK),
    "look_place": (BINS, _LOOK),
    "look_context": (GAUGES, _LOOK),
    "traits": (_LOOK, _TRAITS),
    "traits_bias": (1, _TRAITS),
    "summary": (PLANES * _BANDS + _TRAITS + GAUGES, _HIDDEN),
    "summary_bias": (1, _HIDDEN),
    "comparisons": (_COMPARISONS, _HIDDEN),
    "input": (_HIDDEN, 3 * _HIDDEN),
    "input_bias": (1, 3 * _HIDDEN),
    "recurrent": (_HIDDEN, 3 * _HIDDEN),
    "output": (_HIDDEN, _OUTPUTS + BINS),
    "output_bias": (1, _OUTPUTS + BINS),
}


class Sight(NamedTuple):
    """What one tick shows, with no memory."""

    by_pace: Array
    """Shape (..., BINS, PLANES + traits)."""
    pace_scores: Array
    gauges: Array
    summary: Array


class Belief(NamedTuple):
    paused: Array
    """Log odds."""
    pause_s: Array
    """How long the pause has lasted, if there is one."""
    disturbed: Array
    """Log odds that the patient is being moved."""
    stopped: Array
    """Log odds that there has been no breath for each of `STOPPED_S`."""
    pace: Array
    """Log probabilities that the rate of the last 15 s is each of `PACES_BPM`."""


def look(xp: Any, weights: Weights, clues: Array) -> Sight:
    """`clues` has the shape (..., CLUES)."""
    gauges = clues[..., None, PLANES * BINS :]
    planes = clues[..., : PLANES * BINS].reshape(*clues.shape[:-1], PLANES, BINS)
    near = xp.take(clues, _NEIGHBOURS, axis=-1) @ weights["look"] + weights["look_place"]
    near = xp.maximum(near + gauges @ weights["look_context"], 0)
    traits = near @ weights["traits"] + weights["traits_bias"]
    pooled = (planes @ _POOLING).reshape(*clues.shape[:-1], 1, -1)
    summary = xp.concatenate([pooled, traits.max(axis=-2, keepdims=True), gauges], axis=-1)
    return Sight(
        xp.concatenate([planes.swapaxes(-1, -2), traits], axis=-1),
        2 * traits[..., None, :, 0],
        xp.take(gauges, USUAL_GAUGES, axis=-1),
        summary @ weights["summary"] + weights["summary_bias"],
    )


def think(xp: Any, weights: Weights, state: Array, sight: Sight) -> tuple[Array, Belief]:
    """One tick, from a state of shape (..., 1, STATE), which starts at zero."""
    hidden, recent = state[..., :_HIDDEN], state[..., _HIDDEN : _PARTS[1]]
    usual, learnt = state[..., _PARTS[1] : -1], state[..., -1:]
    usual_pace, usual_spectrum = usual[..., :BINS], usual[..., BINS : 2 * BINS]
    pace = xp.exp(_normalised(xp, sight.pace_scores))
    spectrum = sight.by_pace[..., None, :, _MIDDLE]
    known = xp.minimum(learnt / 10, 1)
    # Everything at the usual, the present and the recent pace, and how it differs from the usual.
    rows = xp.concatenate([usual_pace, pace, recent, usual_spectrum], axis=-2)
    paces, flat = rows[..., :3, :], (*learnt.shape[:-1], -1)
    changes = [(spectrum - usual_spectrum) @ _POOLING, sight.gauges - usual[..., 2 * BINS :]]
    comparisons = [
        (paces @ sight.by_pace).reshape(flat),
        2 * (paces @ rows.swapaxes(-1, -2)).reshape(flat),
        known * xp.concatenate(changes, axis=-1),
        xp.minimum(learnt / 60, 1),
    ]
    news = sight.summary + xp.concatenate(comparisons, axis=-1) @ weights["comparisons"]

    fed = xp.maximum(news, 0) @ weights["input"] + weights["input_bias"]
    kept = hidden @ weights["recurrent"]
    gates = _sigmoid(xp, fed[..., _HIDDEN:] + kept[..., _HIDDEN:])
    fresh = xp.tanh(fed[..., :_HIDDEN] + gates[..., :_HIDDEN] * kept[..., :_HIDDEN])
    hidden = fresh + _LEAK * gates[..., _HIDDEN:] * (hidden - fresh)

    out = hidden @ weights["output"] + weights["output_bias"]
    scores = (1 + out[..., 3:4]) * sight.pace_scores + out[..., _OUTPUTS:]
    scores = _normalised(xp, scores + out[..., 4:5] * xp.log(usual_pace + recent + 0.01))
    said = (scale * out[..., 0, place] for place, scale in _SAID)
    belief = Belief._make([*said, 2 * out[..., 0, 5:_OUTPUTS], scores[..., 0, :]])

    calm = 1 - _sigmoid(xp, out[..., 2:3])
    sure = calm * xp.maximum(1 - _sigmoid(xp, 2 * out[..., :1]) / _SURE, 0)
    learnt = xp.minimum(learnt + sure, _USUAL_TICKS[-1])
    present = xp.concatenate([xp.exp(scores), spectrum, sight.gauges], axis=-1)
    usual = usual + sure / (xp.minimum(learnt, _USUAL_TICKS) + 1e-6) * (present - usual)
    recent = recent + (pace - recent) / _RECENT_TICKS
    return xp.concatenate([hidden, recent, usual, learnt], axis=-1), belief


def lasting(state: Array) -> tuple[Array, Array]:
    """A state's recurrent part, and its averages, which mean the same under any weights."""
    return state[..., : _HIDDEN - STATE], state[..., _HIDDEN - STATE :]


def usual_depth(state: Array) -> Array:
    """The depth gauge during usual breaths; 0 until one has been seen."""
    return state[..., 0, -3]


def _sigmoid(xp: Any, x: Array) -> Array:
    return 0.5 + 0.5 * xp.tanh(0.5 * x)


def _normalised(xp: Any, scores: Array) -> Array:
    scores = scores - scores.max(axis=-1, keepdims=True)
    return scores - xp.log(xp.exp(scores).sum(axis=-1, keepdims=True))
