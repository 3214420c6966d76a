"""`load`, and the object that it gives."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.abcd.estimation import Selection, Workspace
from doubleae_trigger.base import (
    Floats,
    InputError,
    Ints,
    PathLike,
    Paths,
    atomic_file,
    check_output,
    ordered_map,
    suggestion,
)
from doubleae_trigger.base.schemas import Estimated, History, RegisterValues
from doubleae_trigger.commands import Shard, score_shard
from doubleae_trigger.commands.library._decisions import (
    Decisions,
    Derived,
    RunArrays,
    RunRegisters,
    Runs,
    derived,
    deriving,
    held_scores,
    registers_file,
    runs_and_samples,
)
from doubleae_trigger.commands.library._exports import KERAS_EXPORT, prepare_hls4ml_folder
from doubleae_trigger.commands.readout import Columns, GivenReference, Request, analyse, column_types, count_sample
from doubleae_trigger.events.readers import EventFile, as_array, load_words, open_array
from doubleae_trigger.events.simulation import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.model import Counters, Model, Scorer, core_digest
from doubleae_trigger.project import Trained, datasets, load_trained, open_project
from doubleae_trigger.project.datasets import SECOND_DETECTOR, TEST, open_sample

_SECOND_DETECTOR = "second-detector"
_SAMPLES = ("background", *SIGNALS, *HEAVY_SIGNALS, _SECOND_DETECTOR)


def _checked_limit(limit: int | None) -> int | None:
    if limit is not None and not (isinstance(limit, int | np.integer) and limit >= 0):
        raise InputError(f"limit must be a whole number of events, or None for all, not {limit!r}")
    return limit


class Trigger:
    """A trained project as it was when `load` read it. Only the Keras and hls4ml methods load TensorFlow.

    `events` is an array shaped (N, slots, 3) of pT in GeV, eta and phi, or an Awkward array of records.
    """

    def __init__(self, trained: Trained) -> None:
        self._trained = trained
        self._scorer = Scorer(trained.core)

    def __repr__(self) -> str:
        sizes = "-".join(map(str, self._trained.design.sizes))
        n_categories = len(self.categories)
        return f"<Trigger {self._trained.folder}: two {sizes} autoencoders, categories: {n_categories}>"

    @property
    def slots(self) -> tuple[str, ...]:
        """What each row of an event holds: met, electron1, ..."""
        return self._trained.core.form.slot_names

    @property
    def categories(self) -> list[str]:
        return self._trained.core.categories.names

    @property
    def registers(self) -> RegisterValues:
        """As registers.json has them."""
        return self._trained.registers.entry()

    @property
    def thresholds(self) -> Ints:
        """(categories, 2), in the units of `losses`. A loss passes if it is larger."""
        return np.array(self._trained.registers.thresholds)

    @property
    def mse_per_count(self) -> float:
        """A loss times this is the mean squared error of the networks' inputs."""
        return self._trained.core.loss_scales[0]

    @property
    def history(self) -> History:
        """The training curves of each phase. Empty for a model that was stored without them."""
        return self._model().history

    def _open(self, events: Any, *, weighted: bool = False) -> EventFile:
        file = open_array(events, self._trained.design.events, self._trained.core.form, weighted=weighted)
        self._scorer.expect(file.source.n_events)
        return self._scorer.reading(file)

    def read_events(self, files: Paths, *, limit: int | None = None) -> Floats:
        """The first `limit` events of files of any format, rounded and sorted as the chip receives them."""
        return as_array(load_words(self._trained.open_events(files), _checked_limit(limit)), self._trained.core.form)

    def sample(self, process: str = "background", *, limit: int | None = 1_000_000) -> Floats:
        """Test events of our own simulation, which is not ADC2021: the background, or a signal such as "a4l".

        "second-detector" is background through another detector, which stands for collision data.
        """
        if process not in _SAMPLES:
            raise InputError(f"there is no sample '{process}'; {suggestion(process, _SAMPLES)}")
        trained = self._trained
        if process == _SECOND_DETECTOR:
            files = open_sample("background", SECOND_DETECTOR, trained.core.form)
        else:
            files = datasets.sample_files(trained, process, TEST)
        return as_array(load_words(files, _checked_limit(limit)), trained.core.form)

    def losses(self, events: Any) -> Ints:
        """(2, N): the chip's integer losses, of each autoencoder."""
        file = self._open(events)
        result = np.empty((2, file.source.n_events), np.int32)

        def fill(span: tuple[int, int]) -> None:
            start = span[0]
            for batch in file.batches(*span):
                result[:, start : start + len(batch.words)] = self._scorer.losses(batch.words)
                start += len(batch.words)

        list(ordered_map(fill, file.shards()))
        return result

    def decisions(self, events: Any) -> Decisions:
        """All of the chip's outputs and each event's kinematics, as `score --kinematics` gives them."""
        trained = self._trained
        file = self._open(events)
        # Unlike a file's, the flags are masks, and the counts are signed so that a difference cannot wrap.
        types = {name: np.int16 if kind is np.uint8 else kind for name, kind in column_types(kinematics=True).items()}
        types |= dict.fromkeys(("selected", "accept"), np.bool_)
        columns = {name: np.empty(file.source.n_events, kind) for name, kind in types.items()}

        def put(span: tuple[int, int], found: Columns) -> None:
            for name, values in found.items():
                columns[name][slice(*span)] = values

        def fill(span: tuple[int, int]) -> tuple[tuple[int, int], Shard]:
            shard = score_shard((self._scorer, trained.registers.lepton_pt_code, file, *span, True))
            put(span, shard.columns)
            return span, shard

        counters = Counters()
        for span, shard in ordered_map(fill, file.shards()):
            put(span, shard.decided(self._scorer, counters, trained.registers))
        return Decisions(columns, trained.core_sha256, trained.registers, counters.events[: len(self.categories)])

    def _reference(self, events: Any) -> GivenReference | None:
        return None if events is None else GivenReference.of([self._open(events, weighted=True)], "the reference array")

    def estimate(
        self,
        runs: Runs,
        *,
        selection: Derived = None,
        variable: Derived = None,
        edges: Sequence[float] = (),
        thresholds: Any = None,
        background: Runs = (),
        registers: RunRegisters = None,
        reference: Any = None,
    ) -> Estimated:
        """The result of `doubleae estimate`, from the `Decisions` of one run or a list of them.

        A run from readout is a dictionary of the accepted events' loss1, loss2 and category. `selection` and
        `variable` are text as for the command, an array with a value for each event, or a function of a run.
        `reference` holds events of a simulation without signal, which take the place of the calibration's.
        """
        scores, samples = runs_and_samples(runs, background)
        if variable is None and len(edges):
            raise InputError("edges go with a variable")
        cut, binned = (
            derived(*each, [*scores, *samples]) for each in (("selection", selection), ("variable", variable))
        )
        request = Request(
            _flat(thresholds),
            cut,
            binned,
            edges,
            registers_file(registers, scores),
            self._reference(reference),
            deriving(selection=selection, variable=variable),
        )
        return analyse(self._trained, scores, samples, request).document

    def workspace(
        self,
        runs: Runs,
        *,
        signal: RunArrays | None = None,
        selection: Derived = None,
        thresholds: Any = None,
        background: Runs = (),
        registers: RunRegisters = None,
        reference: Any = None,
    ) -> Workspace:
        """That estimate for `pyhf.Workspace`. The `Decisions` of a `signal` say how much of it each region gets."""
        scores, samples = runs_and_samples(runs, background)
        signals = held_scores("signal", () if signal is None else signal)
        cut = derived("selection", selection, [*scores, *samples, *signals])
        request = Request(
            _flat(thresholds),
            cut,
            None,
            (),
            registers_file(registers, scores),
            self._reference(reference),
            deriving(selection=selection),
        )
        analysis = analyse(self._trained, scores, samples, request)
        counts = [
            count_sample(s, self._trained.core_sha256, analysis.cut.thresholds, [Selection(cut)]) for s in signals
        ]
        return analysis.workspace(np.sum(counts, axis=(0, 1, 2)) if counts else None)

    def inputs(self, events: Any) -> Floats:
        """(N, 3 slots): what the chip's tables make of the events, and so what both models below take."""
        return np.asarray(self._trained.core.preprocessing.inputs(load_words([self._open(events)])))

    def _model(self) -> Model:
        if core_digest(open_project(self._trained.folder).load_core()[0]) != self._trained.core_sha256:
            raise InputError(f"{self._trained.folder} has been trained again since it was loaded; call load again")
        return self._trained.load_model()

    def qkeras_model(self) -> Any:
        """A new Keras model of both quantized autoencoders, from `inputs` to their two reconstructions."""
        twin = self._model().quantized_twin

        from doubleae_trigger.model import build_model

        return build_model(twin, self._trained.core.preprocessing.output)

    def export_keras(self, path: PathLike, *, force: bool = False) -> None:
        """Save `qkeras_model` as a .keras file, which QKeras loads without this package.

        `force` lets it replace a file that is no such export.
        """
        if (target := Path(path)).suffix != ".keras":
            raise InputError(f"{target} must end in .keras, since Keras goes by the name")
        check_output(target, KERAS_EXPORT, self._trained.own_files(), force=force)
        with atomic_file(target) as scratch:
            self.qkeras_model().save(scratch)

    def hls4ml_model(self, folder: PathLike | None = None, *, force: bool = False) -> Any:
        """hls4ml's ModelGraph of `qkeras_model`, as in the core. It writes to `folder`, or else to build/hls4ml.

        `force` lets it write over the files of another hls4ml project.
        """
        trained = self._trained
        target = trained.build / "hls4ml" if folder is None else Path(folder).absolute()
        prepare_hls4ml_folder(target, trained, force=force)
        model = self.qkeras_model()

        from doubleae_trigger.firmware.hls import convert

        return convert(model, trained.core, trained.design.firmware, target)


def _flat(thresholds: Any) -> list[int] | None:
    """One pair, or a pair for each category."""
    if thresholds is None:
        return None
    if (values := np.ravel(thresholds)).dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"thresholds must be losses, as one pair or a pair for each category, not {thresholds!r}")
    return [int(value) for value in np.floor(values)]  # an integer loss is above both, or neither


def load(project: PathLike) -> Trigger:
    """A trained project, for work on arrays. Later changes to the folder do not reach it: load it again."""
    return Trigger(load_trained(open_project(Path(project).expanduser().absolute())))
