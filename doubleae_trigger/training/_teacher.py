"""Defines the teacher: a score that needs no signal, and says which events belong in the signal region.

A small classifier learns to tell the background from anomalies that are made out of it. It is the most sensitive part,
but knows nothing of events that are unlike all its examples. So `RarityDistance` keeps the hard and busy ones: an event
scores by the part that finds it rarer.

In a Level-1 layout the classifier is no better than simple scores, and each of them misses other events. There the OR
of cuts joins the two, and an event scores by the mean of all three. On reconstructed objects that mean keeps as much
signal, but the twin that learns it follows another detector less well.

Networks with inputs of their own can only both find an event unusual if it is so in the inputs of each. `SplitTeacher`
has a classifier for each network, and an event scores by the one that finds it less rare.
"""

import math
import warnings
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, defer_signals
from doubleae_trigger.events import Words
from doubleae_trigger.model import Preprocessing
from doubleae_trigger.studies import Rivals
from doubleae_trigger.training._rarity import RarityDistance, rarity_curve

_HIDDEN_UNITS = (48, 24)
_BATCH_EVENTS = 1024
_LEARNING_RATES = (0.008, 0.001)
_LEAST_STEPS, _LEAST_EPOCHS = 200, 3  # at each of those rates
_DISTANCE_HANDICAP = 2  # the distance must find an event this many times rarer than the classifier does, to count
# A signal may hide in the training events, and the classifier would learn to find it ordinary. So it never sees this
# share of them, which the distance finds rarest.
_WITHHELD_SHARE = 0.001


class _Classifier:
    """Learns to tell two sets of the networks' inputs apart, and gives the log of the odds for the second."""

    def __init__(self, ordinary: Floats, anomalous: Floats, seed: int) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPClassifier

        inputs = np.concatenate([ordinary, anomalous])
        is_anomalous = np.arange(len(inputs)) >= len(ordinary)
        self._mean = inputs.mean(axis=0)
        self._scale = np.maximum(inputs.std(axis=0), 1e-3)
        inputs = (inputs - self._mean) / self._scale
        batch = min(_BATCH_EVENTS, len(inputs))
        epochs = max(_LEAST_EPOCHS, math.ceil(_LEAST_STEPS * batch / len(inputs)))
        self._network: Any = MLPClassifier(
            _HIDDEN_UNITS, batch_size=batch, max_iter=epochs, warm_start=True, random_state=np.random.RandomState(seed)
        )
        # scikit-learn would swallow an interrupt and return a half-fitted network. The epochs are few on purpose.
        with defer_signals(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            for rate in _LEARNING_RATES:
                self._network.set_params(learning_rate_init=rate).fit(inputs, is_anomalous)

    def __call__(self, inputs: Floats) -> Floats:
        """Run the layers by hand, since scikit-learn's probability is exactly 1 for all the clearest anomalies."""
        values = (inputs - self._mean) / self._scale
        *hidden, (last_kernel, last_bias) = zip(self._network.coefs_, self._network.intercepts_, strict=True)
        for kernel, bias in hidden:
            values = np.maximum(values @ kernel + bias, 0)
        return np.asarray((values @ last_kernel + last_bias)[:, 0])


class Teacher:
    """Scores how unusual an event is, as about -ln of the share of the background that is as unusual."""

    def __init__(
        self, background: Words, varied: Words, anomalies: Words, preprocessing: Preprocessing, seed: int
    ) -> None:
        """Fit the parts. The classifier sees what the networks see, and so teaches nothing that they cannot learn.

        `varied` is background in other detectors, which the classifier must not find anomalous either.
        """
        form = preprocessing.words
        self._distance = RarityDistance(background, form)
        ordinary = np.concatenate([background, varied])
        if not form.is_level1:
            distances = self._distance(ordinary)
            ordinary = ordinary[distances <= np.quantile(distances[: len(background)], 1 - _WITHHELD_SHARE)]
        self._classifier = _Classifier(preprocessing.inputs(ordinary), preprocessing.inputs(anomalies), seed)
        inputs = preprocessing.inputs(background)
        self._rivals = Rivals.fit_to(form, [(background, None)]) if form.is_level1 else None
        self._curves = [rarity_curve(scores) for scores in self._part_scores(background, inputs)]

    def _part_scores(self, words: Words, inputs: Floats) -> list[Floats]:
        scores = [self._classifier(inputs), self._distance(words)]
        return [*scores, self._rivals.or_of_cuts(words)] if self._rivals else scores

    def __call__(self, words: Words, inputs: Floats) -> Floats:
        """Score events, given their words and the networks' inputs that those give."""
        pairs = zip(self._part_scores(words, inputs), self._curves, strict=True)
        rarities = np.array([np.interp(scores, *curve) for scores, curve in pairs], np.float32)
        if self._rivals:
            return np.asarray(rarities.mean(axis=0))
        return np.asarray(np.maximum(rarities[0], rarities[1] - math.log(_DISTANCE_HANDICAP)))


class SplitTeacher:
    """Scores how unusual an event is in the inputs of both networks, where those differ."""

    def __init__(
        self, background: Floats, varied: Floats, anomalies: Floats, own_inputs: list[list[int]], seed: int
    ) -> None:
        """Fit a classifier to each network's own columns of these three sets of inputs."""
        ordinary = np.concatenate([background, varied])
        self._parts = []
        for columns in own_inputs:
            classifier = _Classifier(ordinary[:, columns], anomalies[:, columns], seed)
            self._parts.append((columns, classifier, rarity_curve(classifier(background[:, columns]))))

    def __call__(self, words: Words, inputs: Floats) -> Floats:
        """Score events as `Teacher` does, from their inputs alone."""
        rarities = [np.interp(classifier(inputs[:, columns]), *curve) for columns, classifier, curve in self._parts]
        return np.asarray(np.min(rarities, axis=0), np.float32)
