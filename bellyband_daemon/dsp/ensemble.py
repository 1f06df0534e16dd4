"""Acharya 2019: four classifiers and their weighted vote, which a small network has joined.

A vote of True, and positive evidence, are for *not breathing*.

`EnsembleModel` is also the stored format of a model: numbers only, nothing that runs.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from operator import mul
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from bellyband_daemon.dsp import network, rate_judge
from bellyband_daemon.dsp.arma_kalman import Arma
from bellyband_daemon.dsp.arrays import Singles

PaperFeature = Literal["zeta", "phase", "velocity_by_doppler", "velocity_by_phase"]
Feature = Literal[
    PaperFeature, "depth_now", "depth_breath", "depth_long", "quiet_time", "quiet_breaths"
]
PAPER_FEATURES: tuple[PaperFeature, ...] = get_args(PaperFeature)
FEATURES: tuple[Feature, ...] = get_args(Feature)

_SHAPES = network.SHAPES | rate_judge.SHAPES

Accuracy = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Logistic(_Stored):
    accuracy: Accuracy
    weights: tuple[float, ...]
    intercept: float

    def vote(self, values: Sequence[float]) -> bool:
        return self.intercept + sum(map(mul, self.weights, values)) > 0


class Tree(_Stored):
    accuracy: Accuracy
    nodes: tuple[tuple[int, float, int, int] | bool, ...] = Field(min_length=1)
    """A vote, or (feature, threshold, the node if at most that, the node if above)."""

    def vote(self, values: Sequence[float]) -> bool:
        node = self.nodes[0]
        while isinstance(node, tuple):
            feature, threshold, at_most, above = node
            node = self.nodes[at_most if values[feature] <= threshold else above]
        return node


class Gaussian(_Stored):
    prior: Positive
    means: tuple[float, ...]
    variances: tuple[Positive, ...]

    def log_density(self, values: Sequence[float]) -> float:
        terms = zip(values, self.means, self.variances, strict=True)
        squares = sum([(x - m) * (x - m) / v for x, m, v in terms])
        return math.log(self.prior) - (squares + sum(map(math.log, self.variances))) / 2


class NaiveBayes(_Stored):
    accuracy: Accuracy
    breathing: Gaussian
    not_breathing: Gaussian

    def vote(self, values: Sequence[float]) -> bool:
        return self.not_breathing.log_density(values) > self.breathing.log_density(values)


class Similarity(_Stored):
    accuracy: Accuracy
    alpha: float = Field(ge=0, le=1)
    threshold: float = Field(ge=0, le=1)
    memory: int = Field(ge=1, le=100)

    def vote(self, likeness: float, past_votes: Sequence[bool]) -> bool:
        """Equations 17 and 18."""
        inertia = sum(past_votes) / self.memory
        return self.alpha * likeness + (1 - self.alpha) * inertia >= self.threshold


class Filters(_Stored):
    """The Kalman filters of the paper's four features, on each tag."""

    band: tuple[Arma, Arma, Arma, Arma]
    reference: tuple[Arma, Arma, Arma, Arma]


class Matrix(_Stored):
    """Row after row, in whole steps, which keeps the file small."""

    step: Annotated[float, Field(gt=0, le=1)]
    steps: list[Annotated[int, Field(ge=-(2**15), le=2**15)]]

    @classmethod
    def of(cls, array: network.Array) -> Self:
        step = float(f"{np.abs(array).max() / 999 + 1e-9:.3g}")
        return cls(step=step, steps=np.rint(array / step).astype(int).ravel().tolist())


class Network(_Stored):
    """The weights of the learnt member, and of the judge of rates."""

    matrices: dict[str, Matrix]

    @cached_property
    def arrays(self) -> dict[str, Singles]:
        return {
            name: (np.reshape(matrix.steps, _SHAPES[name]) * matrix.step).astype(np.float32)
            for name, matrix in self.matrices.items()
        }

    @cached_property
    def fingerprint(self) -> str:
        return "/".join(str(sum(self.matrices[name].steps)) for name in ("input", "recurrent"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.matrices == other.matrices

    @model_validator(mode="after")
    def _has_every_matrix(self) -> Self:
        sizes = {name: len(matrix.steps) for name, matrix in self.matrices.items()}
        if sizes != {name: math.prod(shape) for name, shape in _SHAPES.items()}:
            raise ValueError("the network's matrices have the wrong names or sizes")
        return self


class Thresholds(_Stored):
    """On the log odds of a pause; `monitor.estimator.state` says what each one decides."""

    sure: float
    breathing: float
    doubt: float
    pause: float

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.sure <= self.breathing <= self.doubt < 0 <= self.pause:
            raise ValueError("the thresholds must rise from sure to pause, with only pause above 0")
        return self


class EnsembleModel(_Stored):
    format: Literal["bellyband-ensemble"] = "bellyband-ensemble"
    version: Literal[3] = 3
    trained_on: str
    features: tuple[Feature, ...] = Field(min_length=1)
    filters: Filters
    logistic: Logistic
    tree: Tree
    naive_bayes: NaiveBayes
    similarity: Similarity | None
    network_say: float = Field(ge=0)
    """The network's weight in the vote."""
    thresholds: Thresholds
    network: Network

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        vectors = [self.logistic.weights]
        for gaussian in (self.naive_bayes.breathing, self.naive_bayes.not_breathing):
            vectors += [gaussian.means, gaussian.variances]
        if any(len(vector) != len(self.features) for vector in vectors):
            raise ValueError("every classifier needs one number for each feature")
        if not all(noise.is_stable() for noise in (*self.filters.band, *self.filters.reference)):
            raise ValueError("a filter's noise model is unstable")
        for index, node in enumerate(self.tree.nodes):
            if isinstance(node, tuple) and not (
                0 <= node[0] < len(self.features)
                and all(index < child < len(self.tree.nodes) for child in node[2:])
            ):
                raise ValueError(f"tree node {index} points outside the tree, or backwards")
        return self


def likeness(band: Sequence[float], reference: Sequence[float]) -> float:
    """The cosine similarity of two feature vectors, scaled to run from 0 to 1."""
    product = sum(map(mul, band, reference))
    return 0.5 + 0.5 * product / (math.hypot(*band) * math.hypot(*reference) + 1e-12)


class Ensemble:
    """The fusion centre, for one patient."""

    def __init__(self, model: EnsembleModel) -> None:
        self._model = model
        self._columns = [FEATURES.index(name) for name in model.features]
        memory = model.similarity.memory if model.similarity else 0
        self._similarity_votes: deque[bool] = deque(maxlen=memory)

    def votes(self, features: Sequence[float], alike: float | None) -> list[tuple[float, bool]]:
        """Each classifier's accuracy and vote. Without a reference tag, similarity abstains."""
        model = self._model
        values = [features[column] for column in self._columns]
        votes = [
            (c.accuracy, c.vote(values)) for c in (model.logistic, model.tree, model.naive_bayes)
        ]
        if model.similarity and alike is not None:
            self._similarity_votes.append(model.similarity.vote(alike, self._similarity_votes))
            votes.append((model.similarity.accuracy, self._similarity_votes[-1]))
        return votes


def evidence_of(
    votes: Sequence[tuple[float, bool]], network_odds: float, network_say: float
) -> float:
    """The log odds of a pause: each member's own, weighted by p/(1−p) for its accuracy p."""
    total, weight = network_say * network_odds, network_say
    for accuracy, vote in votes:
        odds = accuracy / (1 - accuracy)
        total, weight = total + odds * math.log(odds) * (1 if vote else -1), weight + odds
    return total / weight
