"""Offers `load`, and the `Trigger` that it returns for work on arrays."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.abcd.estimation import Workspace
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
from doubleae_trigger.commands import RunScorer
from doubleae_trigger.commands.library._decisions import (
    Decisions,
    Derived,
    RunArrays,
    RunRegisters,
    Runs,
    Variables,
    apply_registers,
    attach_values,
    held_scores,
    own_columns,
    reference_deriver,
    runs_and_samples,
    variables_of,
)
from doubleae_trigger.commands.library._exports import KERAS_EXPORT, prepare_hls4ml_folder
from doubleae_trigger.commands.readout import (
    Analysis,
    GivenReference,
    OwnVariables,
    Request,
    analyse,
    column_types,
    run_attributes,
)
from doubleae_trigger.events.readers import WEIGHT, EventFile, as_array, load_words, open_array
from doubleae_trigger.events.simulation import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.model import Model, Scorer, core_digest
from doubleae_trigger.project import MODEL, Trained, datasets, load_trained, open_project
from doubleae_trigger.project.datasets import SECOND_DETECTOR, TEST, open_sample

_SECOND_DETECTOR = "second-detector"
_SAMPLES = ("background", *SIGNALS, *HEAVY_SIGNALS, _SECOND_DETECTOR)


def _checked_limit(limit: int | None) -> int | None:
    """Return `limit` if it is None or a whole number of 0 or more, and else raise InputError."""
    if limit is not None and not (isinstance(limit, int | np.integer) and limit >= 0):
        raise InputError(f"limit must be a whole number of events, or None for all, not {limit!r}")
    return limit


class Trigger:
    """Holds a trained project as it was when `load` read it, and applies its core to events in memory.

    Its methods take events as an array shaped (N, slots, 3) of pT in GeV, eta and phi, with zeros for missing
    objects. Any further words of the layout are further columns. A flat or ADC2021 array, a data frame with columns
    such as `muon1_pt`, and Awkward records serve too.
    Only `qkeras_model`, `float_model`, `export_keras` and `hls4ml_model` load TensorFlow.

    Example:
        >>> trigger = dae.load("my_trigger")
        >>> trigger.slots[:2]
        ('met', 'electron1')
    """

    def __init__(self, trained: Trained) -> None:
        self._trained = trained
        self._scorer = Scorer(trained.core)

    def __repr__(self) -> str:
        trained = self._trained
        return f"<Trigger {trained.folder}: {trained.core.shapes}, categories: {len(self.categories)}>"

    @property
    def slots(self) -> tuple[str, ...]:
        """Return the name of each row of an event, such as "met" or "electron1"."""
        return self._trained.core.form.slot_names

    @property
    def input_names(self) -> tuple[str, ...]:
        """Return the name of each input of the networks, such as "met_pt", in the order of `inputs` and `errors`."""
        return tuple(source.name for source in self._trained.core.preprocessing.sources.each)

    @property
    def categories(self) -> list[str]:
        """Return the name of each category of events, in the order of their numbers."""
        return self._trained.core.categories.names

    @property
    def registers(self) -> RegisterValues:
        """Return the thresholds, the prescales and the lepton pT cut, as registers.json has them."""
        return self._trained.registers.entry()

    @property
    def thresholds(self) -> Ints:
        """Return the thresholds, shaped (categories, 2), in the units of `losses`. A loss passes if it is larger."""
        return np.array(self._trained.registers.thresholds)

    @property
    def mse_per_count(self) -> float:
        """Return the factor that turns the first integer loss into a mean square. In a preset, it serves both."""
        return self._trained.core.loss_scales[0]

    @property
    def history(self) -> History:
        """Return the training curves of each phase. They are empty for a model that was stored without them."""
        return self._load_model().history

    def _open_array(self, events: Any) -> EventFile:
        """Wrap events in memory as an events file that the scorer can read."""
        file = open_array(events, self._trained.design.events, self._trained.core.form)
        self._scorer.expect(file.source.n_events)
        return self._scorer.with_matching_reader(file)

    def read_events(self, files: Paths, *, limit: int | None = None) -> Floats:
        """Read events files of any supported format, rounded and sorted as the chip receives them.

        Args:
            files: The events files, as paths or URLs.
            limit: The largest number of events to read, from the start. By default all are read.

        Returns:
            An array shaped (N, slots, 3) of pT in GeV, eta and phi, with zeros for missing objects.

        Raises:
            InputError: A file is missing or cannot be read as events, or `limit` is no whole number of 0 or more.

        Example:
            >>> dae.load("my_trigger").read_events("events.npy", limit=100).shape
            (100, 19, 3)
        """
        return as_array(load_words(self._trained.open_events(files), _checked_limit(limit)), self._trained.core.form)

    def sample(self, process: str = "background", *, limit: int | None = 1_000_000) -> Floats:
        """Return test events of our own simulation, which is not the ADC2021 data set.

        Args:
            process: "background", a signal such as "a4l", or "second-detector". The last is background through
                another detector, and stands for collision data.
            limit: The largest number of events to return, or None for all.

        Returns:
            An array shaped (N, slots, 3) of pT in GeV, eta and phi, with zeros for missing objects.

        Raises:
            InputError: There is no such sample, or `limit` is no whole number of 0 or more.

        Example:
            >>> dae.load("my_trigger").sample("a4l", limit=100).shape
            (100, 19, 3)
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
        """Compute each autoencoder's integer loss for every event, exactly as the chip does.

        Args:
            events: The events, shaped (N, slots, 3) as pT in GeV, eta and phi, or in another form that `Trigger` takes.

        Returns:
            An integer array shaped (2, N), with a row for each autoencoder. The two losses are independent only
            within a category. `mse_per_count` turns them into mean squared errors.

        Example:
            >>> events = np.load("events.npy")[:100]
            >>> dae.load("my_trigger").losses(events).shape
            (2, 100)
        """
        file = self._open_array(events)
        result = np.empty((2, file.source.n_events), np.int32)

        def fill(span: tuple[int, int]) -> None:
            """Write the losses of one range of events into the result."""
            start = span[0]
            for batch in file.batches(*span):
                result[:, start : start + len(batch.words)] = self._scorer.losses(batch.words)
                start += len(batch.words)

        list(ordered_map(fill, file.shards()))
        return result

    def decisions(self, events: Any, *, variables: Variables | None = None) -> Decisions:
        """Compute all of the chip's outputs and each event's kinematics, as one run from a reset.

        Args:
            events: The events, shaped (N, slots, 3) as pT in GeV, eta and phi, or in another form that `Trigger` takes.
            variables: Functions by name, which give further arrays to cut on and to bin in. Each takes an array of
                events, rounded and sorted as `read_events` gives them, and returns a number for each event. `estimate`
                applies them to the reference simulation too.

        Returns:
            `Decisions` with the arrays that `score --kinematics` writes: `loss1`, `loss2`, `selected`, `category`,
            `region` and `accept`, kinematics such as `met`, `ht` and `n_jets`, and any identifiers and `weight` of a
            data frame or of records.

        Raises:
            InputError: A variable has the name of one of those arrays, or does not give a number for each event.

        Example:
            >>> second_jet = {"jet2_pt": lambda events: events[:, 10, 0]}
            >>> run = dae.load("my_trigger").decisions(np.load("events.npy")[:100], variables=second_jet)
            >>> run["accept"].dtype, run["jet2_pt"].shape
            (dtype('bool'), (100,))
        """
        trained = self._trained
        file = self._open_array(events)
        # Unlike a file's, the flags are masks, and the counts are signed so that a difference cannot wrap.
        types = column_types(trained.core.form, kinematics=True)
        types = {name: np.int16 if kind is np.uint8 else kind for name, kind in types.items()}
        types |= dict.fromkeys(("selected", "accept"), np.bool_)
        if not isinstance(variables, Mapping | None):
            raise InputError('give each variable a name, as in variables={"jet2_pt": function}')
        variables = dict(variables or {})
        for name, function in variables.items():
            if name in (*types, WEIGHT) or not callable(function):
                raise InputError(f"the variable '{name}' must be a function, under a name that the run does not have")
        columns = {name: np.empty(file.source.n_events, kind) for name, kind in types.items()}
        run = RunScorer(trained, self._scorer, kinematics=True)
        start = 0
        identifiers = []
        for found, own in run.shards([file]):
            identifiers.append(own)
            for name, values in found.items():
                columns[name][start : start + len(values)] = values
            start += len(found["accept"])
        for name in identifiers[0] if identifiers else ():
            columns.setdefault(name, np.concatenate([each[name] for each in identifiers]))
        if variables:
            columns |= own_columns(variables, file.form, load_words([file]))
        return Decisions(columns, run_attributes(trained, run.counts, run.doubts), variables)

    def _analyse(
        self,
        runs: Runs,
        background: Runs,
        signal: Runs | None,
        reference: Any,
        derived: dict[str, Derived],
        **asked: Any,
    ) -> Analysis:
        """Estimate runs in memory. `derived` has the selection and the variable, and `asked` the other keywords."""
        scores, samples = runs_and_samples(runs, background)
        signals = held_scores("signal", () if signal is None else signal)
        names = {key: attach_values(key, given, [*scores, *samples, *signals]) for key, given in derived.items()}
        given = None
        if reference is not None:
            given = GivenReference([self._open_array(reference)], "the reference array", self._trained.design)
        variables = variables_of(runs)
        of_words = partial(own_columns, variables, self._trained.core.form) if variables else None
        request = Request(
            _flat_thresholds(asked["thresholds"]),
            names["selection"],
            names["variable"],
            asked["edges"],
            apply_registers(asked["registers"], scores),
            given,
            (lambda _: signals) if signals else None,
            OwnVariables(of_words, reference_deriver(**derived)),
        )
        return analyse(self._trained, scores, samples, request)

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
        signal: RunArrays | None = None,
    ) -> Estimated:
        """Predict the signal region's background from runs in memory, as `doubleae estimate` does from files.

        Args:
            runs: The `Decisions` of one run, or a list of them. A run from readout is a plain dictionary of the
                accepted events' `loss1`, `loss2` and `category`.
            selection: An offline cut: text such as "n_jets >= 2", a function of a run, or an array of True or
                False for each event. An array cannot cut the reference simulation, and so gets no correction. Cut
                with this, never by slicing a run. By default nothing is cut.
            variable: The quantity in whose bins to predict as well: the name of an array, a function of a run, or
                an array with a number for each event. By default there are no bins.
            edges: The edges of those bins, in the variable's unit. By default there are six of about equal size,
                unless the variable has a long tail, which then makes the last.
            thresholds: Offline thresholds in the units of `losses`, as one pair or a pair for each category. They
                can only raise the runs' own, of which by default the tightest apply.
            background: The `Decisions` of a background sample, or a list of them, which measure non-closure. By
                default there is none.
            registers: The registers of those runs that do not state theirs, as a working point's name or file, or a
                dictionary such as `Trigger.registers`. By default the project's are taken, if it has had no others.
            reference: Events of a simulation without signal, which corrects the prediction. By default the events
                of each run's working point serve, if they are a simulation.
            signal: The `Decisions` of a signal, which count by their array `weight` if they have one. The significance
                is then for that signal in every region and bin.

        Returns:
            The dictionary that `doubleae_trigger.estimate` returns, with `observed`, the prediction and significance
            to quote under `quoted`, any `bins` with their `global_significance`, and `caveats`, which are also logged.

        Raises:
            InputError: An array does not fit the run, a background sample or the reference is also a run, the
                reference is too small or repeats its events, or the runs allow no prediction.

        Example:
            >>> trigger = dae.load("my_trigger")
            >>> run = trigger.decisions(np.load("events.npy"))
            >>> result = trigger.estimate(run, variable="lepton_pt", edges=[25, 40, 60, 100])
            >>> [(each["low"], each["high"]) for each in result["bins"]]
            [(25.0, 40.0), (40.0, 60.0), (60.0, 100.0)]
        """
        derived = {"selection": selection, "variable": variable}
        asked = {"edges": edges, "thresholds": thresholds, "registers": registers}
        return self._analyse(runs, background, signal, reference, derived, **asked).document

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
        variable: Derived = None,
        edges: Sequence[float] = (),
    ) -> Workspace:
        """Build the likelihood behind `estimate`'s significance, for `pyhf.Workspace`.

        Args:
            runs: The `Decisions` of one run or a list of them, as for `estimate`.
            signal: The `Decisions` of a signal, which say how much of it each region and bin gets. Without them, it
                lies in the signal region alone, and with bins, in the most significant one.
            selection: An offline cut as for `estimate`, which cuts the signal too. By default nothing is cut.
            thresholds: Offline thresholds, as for `estimate`.
            background: The `Decisions` of a background sample, as for `estimate`.
            registers: The registers of those runs that do not state theirs, as for `estimate`.
            reference: Events of a simulation without signal, as for `estimate`.
            variable: The quantity in whose bins to model the regions, as for `estimate`.
            edges: The edges of those bins, as for `estimate`.

        Returns:
            A dictionary in pyhf's JSON format, with `channels` and `observations` for the four regions. Its
            measurement "abcd" has the parameter of interest "signal_events". Where `estimate` gives no significance,
            the background is free, so no fit finds an excess.

        Raises:
            InputError: No event of the signal reaches the signal region, or `estimate` would refuse the arguments.

        Example:
            >>> trigger = dae.load("my_trigger")
            >>> run = trigger.decisions(np.load("events.npy"))
            >>> workspace = trigger.workspace(run, signal=trigger.decisions(np.load("signal.npy")))
            >>> workspace["measurements"][0]["config"]["poi"]
            'signal_events'
        """
        derived = {"selection": selection, "variable": variable}
        asked = {"edges": edges, "thresholds": thresholds, "registers": registers}
        return self._analyse(runs, background, signal, reference, derived, **asked).workspace()

    def inputs(self, events: Any) -> Floats:
        """Compute the networks' inputs, which the chip's tables make of the events.

        Args:
            events: The events, shaped (N, slots, 3) as pT in GeV, eta and phi, or in another form that `Trigger` takes.

        Returns:
            An array with a row of inputs for each event, which `qkeras_model` and `hls4ml_model` take.

        Example:
            >>> inputs = dae.load("my_trigger").inputs(np.load("events.npy")[:100])
            >>> len(inputs)
            100
        """
        return np.asarray(self._trained.core.preprocessing.inputs(load_words([self._open_array(events)])))

    def errors(self, events: Any) -> Ints:
        """Compute each input's part in each loss, which shows why the twin finds an event anomalous.

        A part is the square of the input's reconstruction error, once that has saturated, exactly as on the chip. A
        network that is scored by its latent has no such parts, and gets zeros.

        Args:
            events: The events, shaped (N, slots, 3) as pT in GeV, eta and phi, or in another form that `Trigger` takes.

        Returns:
            An integer array shaped (2, N, inputs). Its last axis follows `input_names`, and sums to `losses`.

        Example:
            >>> trigger = dae.load("my_trigger")
            >>> events = np.load("events.npy")[:100]
            >>> errors = trigger.errors(events)
            >>> np.array_equal(errors.sum(axis=2), trigger.losses(events))
            True
            >>> largest_part = trigger.input_names[errors[0, 0].argmax()]  # of the first event's first loss
        """
        return self._trained.core.loss_parts(load_words([self._open_array(events)]))

    def _load_model(self) -> Model:
        """Read the project's model, and refuse if the project has been trained again since it was loaded."""
        stored_core, _ = open_project(self._trained.folder).load_core()
        if core_digest(stored_core) != self._trained.core_sha256:
            raise InputError(f"{self._trained.folder} has been trained again since it was loaded; call load again")
        return self._trained.load_model()

    def qkeras_model(self) -> Any:
        """Build a new Keras model of both quantized autoencoders.

        Returns:
            A Keras model that turns `inputs` into each network's last layer: a reconstruction, or a latent.

        Raises:
            InputError: The project has been trained again since it was loaded.

        Example:
            >>> trigger = dae.load("my_trigger")
            >>> inputs = trigger.inputs(np.load("events.npy")[:100])
            >>> first, second = trigger.qkeras_model()(inputs)
            >>> first.shape == inputs.shape
            True
        """
        twin = self._load_model().quantized_twin

        from doubleae_trigger.model import build_model

        return build_model(twin, self._trained.core.preprocessing.output)

    def float_model(self) -> Any:
        """Build a new Keras model of the float twin, which the quantized one was made from and is checked against.

        Returns:
            A Keras model with the inputs, outputs and dense layers of `qkeras_model`. A network that was adopted as a
            QKeras model is its own float twin, and keeps its quantizers.

        Raises:
            InputError: The project has been trained again since it was loaded, or its model has no float twin.

        Example:
            >>> trigger = dae.load("my_trigger")
            >>> inputs = trigger.inputs(np.load("events.npy")[:100])
            >>> first, second = trigger.float_model()(inputs)
            >>> mean_squared_errors = np.mean((first - inputs) ** 2, axis=1)
        """
        twin = self._load_model().float_twin
        if not twin:
            raise InputError(f"{self._trained.stored_path(MODEL)} has no float twin; `doubleae train` makes one")

        from doubleae_trigger.model import build_model

        return build_model(twin)

    def export_keras(self, path: PathLike, *, force: bool = False) -> None:
        """Save `qkeras_model` as a .keras file, which QKeras loads without this package.

        Args:
            path: The file to write, whose name must end in .keras.
            force: Whether it may replace a file that is no such export.

        Returns:
            None.

        Raises:
            InputError: The name has another suffix, or the file exists and may not be replaced.

        Example:
            >>> dae.load("my_trigger").export_keras("autoencoders.keras")
        """
        target = Path(path)
        if target.suffix != ".keras":
            raise InputError(f"{target} must end in .keras, since Keras goes by the name")
        check_output(target, KERAS_EXPORT, self._trained.own_files(), force=force)
        with atomic_file(target) as scratch:
            self.qkeras_model().save(scratch)

    def hls4ml_model(self, folder: PathLike | None = None, *, force: bool = False) -> Any:
        """Convert `qkeras_model` with hls4ml, with the same settings as in the HLS core.

        Args:
            folder: The folder that hls4ml writes its project to. By default it is the project's build/hls4ml.
            force: Whether hls4ml may write over the files of another hls4ml project.

        Returns:
            hls4ml's `ModelGraph` of the two networks, which can be compiled, traced, profiled and saved.

        Raises:
            InputError: The folder holds files that hls4ml may not replace.

        Example:
            >>> model = dae.load("my_trigger").hls4ml_model()
            >>> len(model.outputs)
            2
        """
        trained = self._trained
        target = trained.build / "hls4ml" if folder is None else Path(folder).absolute()
        prepare_hls4ml_folder(target, trained, force=force)
        model = self.qkeras_model()

        from doubleae_trigger.firmware.hls import convert

        return convert(model, trained.core, trained.design.firmware, target)


def _flat_thresholds(thresholds: Any) -> list[int] | None:
    """Turn one pair of thresholds, or a pair for each category, into a flat list of integers. None stays None."""
    if thresholds is None:
        return None
    values = np.ravel(thresholds)
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"thresholds must be losses, as one pair or a pair for each category, not {thresholds!r}")
    # Rounding down changes nothing: an integer loss is above a threshold exactly if it is above its floor.
    return [int(value) for value in np.floor(values)]


def load(project: PathLike) -> Trigger:
    """Read a trained project, for work on arrays.

    Args:
        project: The folder of a trained project.

    Returns:
        A `Trigger` that holds the project as it is now. After a later change to the folder, load it again.

    Raises:
        InputError: The folder is no project, or the project is not trained.

    Example:
        >>> dae.load("my_trigger")
        <Trigger ...my_trigger: two ... autoencoders, categories: ...>
    """
    return Trigger(load_trained(open_project(Path(project).expanduser().absolute())))
