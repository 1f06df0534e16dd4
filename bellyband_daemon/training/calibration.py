"""Fits the network's weight in the vote, and the thresholds that turn evidence into a state."""

from collections.abc import Sequence

import numpy as np

from bellyband_daemon.dsp.arrays import Bools, Floats
from bellyband_daemon.dsp.ensemble import EnsembleModel, Thresholds, evidence_of
from bellyband_daemon.monitor.estimator.voting import Voter
from bellyband_daemon.training.examples import Example

# What one wrong tick costs, in ticks of `unknown`. This is where the order of faults is set.
_VOUCHING, _HIDING_A_PAUSE, _KEEPING_ON_HIDING, _FALSE_PAUSE = 45.0, 1.9, 1.6, 5.5
_APNEA_S = 6.0  # before this, nothing can be expected to have noticed a pause

_SAYS = 2.0 ** np.arange(3, 12)
_LEVELS = np.arange(0.1, 7, 0.1).round(1)
_PRIOR_TICKS = 2000.0  # that trust the log odds as they are, so that a small study cannot run wild


def calibrated(model: EnsembleModel, examples: Sequence[Example]) -> EnsembleModel:
    rows = []
    for example in examples:
        voter = Voter(model)
        for ballot in example.ballots:
            votes = voter.votes(ballot)
            rows.append([evidence_of(votes, ballot.network, say) for say in _SAYS.tolist()])
    still = np.concatenate([example.still for example in examples]).astype(bool)
    losses = np.logaddexp(0, np.where(still[:, None], -1, 1) * np.array(rows)).sum(axis=0)
    evidence = np.array(rows)[:, losses.argmin()]

    apnea = np.concatenate([example.pause_s for example in examples]) >= _APNEA_S
    sure, breathing, doubt = np.sort(
        [
            -_least_sure(-evidence, ~still, apnea, cost)
            for cost in (_VOUCHING, _HIDING_A_PAUSE, _KEEPING_ON_HIDING)
        ]
    ).tolist()
    pause = _least_sure(evidence, still, ~still, _FALSE_PAUSE)
    thresholds = Thresholds(sure=sure, breathing=breathing, doubt=doubt, pause=pause)
    return model.model_copy(
        update={"network_say": float(_SAYS[losses.argmin()]), "thresholds": thresholds}
    )


def _least_sure(evidence: Floats, right: Bools, wrong: Bools, cost: float) -> float:
    """The level above which a verdict gains the most, when each wrong one costs `cost`."""
    above = evidence[:, None] > _LEVELS
    gains = above[right].sum(axis=0) - cost * above[wrong].sum(axis=0)
    doubt = _PRIOR_TICKS / 40 * (_LEVELS - np.log(cost)) ** 2
    return float(_LEVELS[(gains - doubt).argmax()])
