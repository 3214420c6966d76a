"""Names the 19 slots of the ADC2021 data set, which the shipped sample and the default layout have too."""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.events._layout import WordFormat

ADC2021 = WordFormat()
MET, ELECTRONS, MUONS, JETS = ADC2021.layout
N_SLOTS = ADC2021.n_slots


def with_classes(particles: Floats) -> Floats:
    """Append the class column to (N, 19, 3) kinematics; an empty slot has class 0."""
    classes = np.where(particles[..., 0] > 0, ADC2021.classes, 0)
    classes[:, MET.start] = MET.class_code
    return np.concatenate([particles, classes[..., None]], axis=-1, dtype=np.float64)
