"""Gives a model that lacks training curves those of a repeat: `python -m scripts.lend_curves PROJECT REPEAT`.

REPEAT must be trained with the same settings, on the same events. If it gave another core, as it may on another
processor, the curves are marked as a repeat's wherever they are shown.
"""

import sys
from dataclasses import replace

from doubleae_trigger.project._folder import MODEL, load_trained, open_project
from doubleae_trigger.schemas._history import REPEAT
from doubleae_trigger.training._weights import save_model


def main(project: str, repeat: str) -> None:
    own, other = (load_trained(open_project(folder)) for folder in (project, repeat))
    if own.design.trained_settings() != other.design.trained_settings():
        sys.exit(f"{repeat} has other settings than {project}")
    if own.provenance.words_sha256 != other.provenance.words_sha256:
        sys.exit(f"{repeat} was trained on other events than {project}")
    mark = REPEAT * (own.core_sha256 != other.core_sha256)
    history = {phase + mark: curves for phase, curves in other.load_model().history.items()}
    save_model(own.stored(MODEL), replace(own.load_model(), history=history))


if __name__ == "__main__":
    main(*sys.argv[1:])
