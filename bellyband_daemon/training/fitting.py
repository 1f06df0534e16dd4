"""Acharya 2019, sections IV-A to IV-D: fits the filters and the four classifiers."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

from bellyband_daemon.dsp.arma_kalman import Arma, KalmanBank, fit_arma, is_white, tune_walk
from bellyband_daemon.dsp.arrays import Bools, Floats
from bellyband_daemon.dsp.ensemble import (
    FEATURES,
    EnsembleModel,
    Feature,
    Filters,
    Gaussian,
    Logistic,
    NaiveBayes,
    Network,
    Similarity,
    Thresholds,
    Tree,
)
from bellyband_daemon.errors import UserError
from bellyband_daemon.monitor.estimator.voting import FeatureFilter
from bellyband_daemon.training.calibration import calibrated
from bellyband_daemon.training.examples import Example

FOLDS = 5
_MOST_TUNING_ROWS = 10_000
_MOST_AR, _MOST_MA = 3, 1
_BAG_SHARE = 0.85
_SIMILARITY_MEMORY = 7
_LEAST_ROWS = 50
_DIGITS = 6  # rounding keeps a model the same from one machine to the next

_PLAIN = (Arma(),) * 4


def guide(network: Network) -> EnsembleModel:
    """The network alone. It steers while examples are collected, so no model needs an older one."""
    either = Gaussian(prior=1, means=(0,), variances=(1,))
    return EnsembleModel(
        trained_on="nothing",
        features=("quiet_time",),
        filters=Filters(band=_PLAIN, reference=_PLAIN),
        logistic=Logistic(accuracy=0.5, weights=(0,), intercept=0),
        tree=Tree(accuracy=0.5, nodes=(False,)),
        naive_bayes=NaiveBayes(accuracy=0.5, breathing=either, not_breathing=either),
        similarity=None,
        network_say=1000,
        thresholds=Thresholds(sure=-2, breathing=-1, doubt=-1, pause=1),
        network=network,
    )


@dataclass(frozen=True)
class _Table:
    values: Floats
    still: Bools
    recording: Floats
    likeness: list[float | None]


def fit(
    examples: Sequence[Example], features: Sequence[Feature], network: Network, seed: int
) -> EnsembleModel:
    band, reference = (_fit_noise(_measurements(examples, tag)) for tag in ("band", "reference"))
    filters = Filters.model_validate({"band": band, "reference": reference})
    table = _tabulate(examples, filters, features)
    rng = np.random.default_rng(seed)
    members = {
        "trained_on": f"{len(examples)} recordings",
        "features": tuple(features),
        "filters": filters,
        "logistic": _logistic(table, rng),
        "tree": _tree(table, rng),
        "naive_bayes": _naive_bayes(table, rng),
        "similarity": _similarity(table),
    }
    return calibrated(guide(network).model_copy(update=members), examples)


def white_share(examples: Sequence[Example], filters: Filters) -> list[float]:
    """For each of the band's features, the share of recordings with white innovations."""
    verdicts = []
    for example in examples:
        innovations = KalmanBank(filters.band).innovations(_measurements([example], "band"))
        verdicts.append([is_white(column) for column in innovations.T])
    return list(np.mean(verdicts, axis=0))


def _measurements(examples: Sequence[Example], tag: str) -> Floats:
    ballots = [ballot for example in examples for ballot in example.ballots]
    if tag == "band":
        return np.vstack([np.empty((0, 4)), *(ballot.paper[:, :4] for ballot in ballots)])
    return np.vstack([np.empty((0, 4)), *(b.paper[:, 4:] for b in ballots if b.has_reference)])


def _fit_noise(measurements: Floats) -> tuple[Arma, ...]:
    if len(measurements) < _LEAST_ROWS:
        return _PLAIN
    return tuple(
        tune_walk(fit_arma(column, _MOST_AR, _MOST_MA), column)
        for column in measurements[:_MOST_TUNING_ROWS].T
    )


def _tabulate(examples: Sequence[Example], filters: Filters, features: Sequence[Feature]) -> _Table:
    rows = []
    for index, example in enumerate(examples):
        feature_filter = FeatureFilter(filters)
        rows += [(*feature_filter.update(ballot), index) for ballot in example.ballots]
    still = np.array([label for example in examples for label in example.still], dtype=bool)
    if min(still.sum(), (~still).sum()) < _LEAST_ROWS:
        raise UserError(
            f"too little to learn from: {(~still).sum() / 2:.0f} s of breathing and "
            f"{still.sum() / 2:.0f} s of pauses in one fold. Add recordings that hold both"
        )
    values, likeness, recording = zip(*rows, strict=True)
    columns = [FEATURES.index(name) for name in features]
    return _Table(np.array(values)[:, columns], still, np.array(recording), list(likeness))


def _search(
    classifier: Any, grid: dict[str, list[Any]], table: _Table, rng: np.random.Generator
) -> tuple[Any, float]:
    """The best of the grid, fitted on its own random 85%, and its accuracy across recordings."""
    bag = np.sort(rng.permutation(len(table.still))[: int(_BAG_SHARE * len(table.still))])
    values, still, recording = table.values[bag], table.still[bag], table.recording[bag]
    folds = min(FOLDS, len(set(recording)))
    splits = list(GroupKFold(folds).split(values, still, recording)) if folds > 1 else []
    splits = [(fitted, held) for fitted, held in splits if len(set(still[fitted])) == 2]
    search = GridSearchCV(classifier, grid, cv=splits or FOLDS).fit(values, still)
    return search.best_estimator_, _accuracy(search.best_score_)


def _logistic(table: _Table, rng: np.random.Generator) -> Logistic:
    best, accuracy = _search(LogisticRegression(max_iter=1000), {"C": [0.1, 1, 10]}, table, rng)
    weights, intercept = _rounded(best.coef_[0]), _rounded(best.intercept_)[0]
    return Logistic(accuracy=accuracy, weights=weights, intercept=intercept)


def _tree(table: _Table, rng: np.random.Generator) -> Tree:
    classifier = DecisionTreeClassifier(min_samples_leaf=20, random_state=0)
    best, accuracy = _search(classifier, {"max_depth": [3, 5, 7]}, table, rng)
    tree = best.tree_
    branches = zip(
        tree.feature.tolist(),
        _rounded(tree.threshold),
        tree.children_left.tolist(),
        tree.children_right.tolist(),
        strict=True,
    )
    nodes = [
        branch if branch[2] >= 0 else bool(shares[0].argmax())
        for branch, shares in zip(branches, tree.value, strict=True)
    ]
    return Tree(accuracy=accuracy, nodes=tuple(nodes))


def _naive_bayes(table: _Table, rng: np.random.Generator) -> NaiveBayes:
    best, accuracy = _search(GaussianNB(), {}, table, rng)
    breathing, not_breathing = (
        Gaussian(prior=_rounded([prior])[0], means=_rounded(mean), variances=_rounded(var + 1e-12))
        for prior, mean, var in zip(best.class_prior_, best.theta_, best.var_, strict=True)
    )
    return NaiveBayes(accuracy=accuracy, breathing=breathing, not_breathing=not_breathing)


def _similarity(table: _Table) -> Similarity | None:
    rows = [(x, still) for x, still in zip(table.likeness, table.still.tolist(), strict=True) if x]
    if len(rows) < _LEAST_ROWS:
        return None

    def scored(alpha: float, threshold: float) -> Similarity:
        rule = Similarity(accuracy=0.5, alpha=alpha, threshold=threshold, memory=_SIMILARITY_MEMORY)
        past: deque[bool] = deque(maxlen=rule.memory)
        right = 0
        for alike, still in rows:
            past.append(rule.vote(alike, past))
            right += past[-1] == still
        return rule.model_copy(update={"accuracy": _accuracy(right / len(rows))})

    # Each cut in likeness gives the threshold at which evenly split past votes change nothing.
    cuts = np.quantile([alike for alike, _ in rows], np.arange(0.3, 1, 0.1)).tolist()
    grid = product((0.9, 0.97, 0.99, 1.0), cuts)
    rules = (scored(alpha, round(alpha * cut + (1 - alpha) / 2, 5)) for alpha, cut in grid)
    return max(rules, key=lambda rule: rule.accuracy)


def _accuracy(share: float) -> float:
    return round(min(max(float(share), 0.001), 0.999), 3)  # p/(1−p) must stay finite


def _rounded(values: Any) -> tuple[float, ...]:
    return tuple(float(f"{value:.{_DIGITS}g}") for value in values)
