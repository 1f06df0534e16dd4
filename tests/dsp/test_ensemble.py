"""Acharya 2019's classifiers, against scikit-learn's and the paper's equations."""

import numpy as np
import pytest
from scipy.spatial.distance import cosine
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

from bellyband_daemon.dsp.ensemble import (
    FEATURES,
    Ensemble,
    Gaussian,
    Logistic,
    NaiveBayes,
    Similarity,
    Tree,
    evidence_of,
    likeness,
)
from bellyband_daemon.training.fitting import guide
from tests.support.bedside import model_of

VALUES, UNSEEN, NOISE = np.random.default_rng(0).standard_normal((3, 500, 3))
STILL = VALUES[:, 0] + VALUES[:, 1] ** 2 + 0.5 * NOISE[:, 0] > 1.3


def assert_agrees(ours, theirs):
    votes = [ours.vote(row) for row in UNSEEN.tolist()]
    assert votes == theirs.predict(UNSEEN).tolist()
    assert set(votes) == {True, False}


def test_logistic_regression_votes_as_scikit_learn_does():
    theirs = LogisticRegression().fit(VALUES, STILL)
    ours = Logistic(accuracy=0.9, weights=theirs.coef_[0], intercept=theirs.intercept_[0])
    assert_agrees(ours, theirs)


def test_the_tree_votes_as_scikit_learn_does():
    theirs = DecisionTreeClassifier(max_depth=6, random_state=0).fit(VALUES, STILL)
    tree = theirs.tree_
    branches = zip(
        tree.feature, tree.threshold, tree.children_left, tree.children_right, strict=True
    )
    nodes = [
        branch if branch[2] >= 0 else bool(shares.argmax())
        for branch, shares in zip(branches, tree.value, strict=True)
    ]
    assert_agrees(Tree(accuracy=0.9, nodes=nodes), theirs)


def test_naive_bayes_votes_as_scikit_learn_does():
    theirs = GaussianNB().fit(VALUES, STILL)
    breathing, still = (
        Gaussian(prior=prior, means=means, variances=variances)
        for prior, means, variances in zip(
            theirs.class_prior_, theirs.theta_, theirs.var_, strict=True
        )
    )
    assert_agrees(NaiveBayes(accuracy=0.9, breathing=breathing, not_breathing=still), theirs)


def test_likeness_is_the_cosine_scaled_from_0_to_1():
    for band, reference in zip(VALUES[:20], UNSEEN, strict=False):
        assert likeness(band, reference) == pytest.approx(1 - cosine(band, reference) / 2)
    assert likeness([0, 0], [1, 2]) == 0.5


@pytest.mark.parametrize(
    ("alike", "past", "vote"),
    [(1, [], True), (0.99, [], False), (0.5, [1, 0, 1, 0], True), (0.5, [1, 0, 0, 0], False)],
)
def test_equations_17_and_18(alike, past, vote):
    assert Similarity(accuracy=0.8, alpha=0.5, threshold=0.5, memory=4).vote(alike, past) is vote


def test_similarity_remembers_only_its_last_votes_and_abstains_without_a_reference():
    rule = Similarity(accuracy=0.8, alpha=0.5, threshold=0.5, memory=2)
    ensemble = Ensemble(model_of(None).model_copy(update={"similarity": rule}))
    features = [0] * len(FEATURES)
    assert len(ensemble.votes(features, None)) == 3
    votes = [ensemble.votes(features, alike)[3][1] for alike in (0.6, 1, 0.6, 0.1, 0, 0.9)]
    assert votes == [False, True, True, True, True, True]
    ensemble = Ensemble(model_of(None).model_copy(update={"similarity": rule}))
    votes = [ensemble.votes(features, alike)[3][1] for alike in (1, 0.4, 0.4, 0.9)]
    assert votes == [True, False, False, False]


def test_a_model_sees_only_the_features_that_it_names():
    rule = Logistic(accuracy=0.9, weights=(1,), intercept=-2)
    model = guide(model_of(None).network).model_copy(update={"logistic": rule})
    quiet = [5 * (name == "quiet_time") for name in FEATURES]
    assert Ensemble(model).votes(quiet, None)[0] == (0.9, True)
    assert Ensemble(model).votes([5 - value for value in quiet], None)[0] == (0.9, False)


def test_each_members_log_odds_weigh_p_over_1_minus_p():
    assert evidence_of([], -4, network_say=10) == -4
    assert evidence_of([(0.9, True), (0.75, False)], -1, network_say=8) == pytest.approx(
        (9 * np.log(9) - 3 * np.log(3) - 8) / 20
    )
