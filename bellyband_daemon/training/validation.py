"""Scores models only on recordings that they were not fitted on."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from bellyband_daemon.dsp.ensemble import EnsembleModel, Feature, Network, evidence_of
from bellyband_daemon.monitor.estimator.voting import Voter
from bellyband_daemon.training.examples import Example
from bellyband_daemon.training.fitting import FOLDS, fit

_NAMES = ("logistic regression", "decision tree", "naive Bayes", "similarity")


class Score(NamedTuple):
    """As in the paper, a positive is a tick on which the patient is not breathing."""

    accuracy: float
    precision: float
    recall: float


def cross_validate(
    examples: Sequence[Example], features: Sequence[Feature], network: Network, seed: int
) -> dict[str, Score]:
    """Each classifier's score and that of their vote. Folds never split a recording."""
    folds = min(FOLDS, len(examples))
    trials = []
    for fold in range(folds):
        model = fit(
            [x for i, x in enumerate(examples) if i % folds != fold], features, network, seed
        )
        trials += [(model, example) for example in examples[fold::folds]]
    return score(trials)


def score(trials: Sequence[tuple[EnsembleModel, Example]]) -> dict[str, Score]:
    outcomes: dict[str, list[tuple[bool, bool]]] = defaultdict(list)
    for model, example in trials:
        voter = Voter(model)
        for ballot, still in zip(example.ballots, example.still, strict=True):
            votes = voter.votes(ballot)
            for name, (_, vote) in zip(_NAMES, votes, strict=False):
                outcomes[name].append((vote, still))
            outcomes["network"].append((ballot.network > 0, still))
            outcomes["vote"].append(
                (evidence_of(votes, ballot.network, model.network_say) > 0, still)
            )
    return {
        name: _score(outcomes[name]) for name in (*_NAMES, "network", "vote") if name in outcomes
    }


def _score(outcomes: list[tuple[bool, bool]]) -> Score:
    hits = sum(vote and still for vote, still in outcomes)
    return Score(
        sum(vote == still for vote, still in outcomes) / len(outcomes),
        hits / max(sum(vote for vote, _ in outcomes), 1),
        hits / max(sum(still for _, still in outcomes), 1),
    )
