"""Declares the sections of design.toml, with the default, the range and the meaning of each setting."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

from doubleae_trigger.base import SettingError, SettingsTable, setting
from doubleae_trigger.events import MAX_DERIVED, MAX_SUMMARIES, DerivedInput, Summary

LEAST_SHARE = 0.028  # as far into the tails as plain batches show closure
CROSSING_MHZ = 40
RECONSTRUCTION, LATENT = _SCORES = ("reconstruction", "latent")
_INPUT_PATTERN = r"[a-z0-9_*]+"


@dataclass(frozen=True)
class Scale(SettingsTable):
    """Holds an entry of inputs.scales, which makes some inputs (value - subtract) / divide."""

    of: str = setting("*", "the inputs that it scales, such as jet*_pt", pattern=_INPUT_PATTERN)
    codes: bool = setting(False, "the value is the word's integer, and not GeV, eta or radians")
    log: bool = setting(False, "the value is replaced by ln(1 + value) first")
    subtract: float = setting(0.0, "such as the mean", -1e9, 1e9)
    divide: float = setting(1.0, "such as the standard deviation", 1e-9, 1e9)
    limit: float = setting(0.0, "the input saturates at plus and minus this; 0 is no limit", 0, 1e9)


@dataclass(frozen=True)
class Inputs(SettingsTable):
    """Holds [inputs]: which words the networks get, and how those are scaled."""

    use: tuple[str, ...] = setting(
        ("*",), "the words that are inputs, such as met_pt or jet1_*", pattern=_INPUT_PATTERN
    )
    summaries: tuple[Summary, ...] = setting((), "further inputs, which the chip computes from the pT words")
    derived: tuple[DerivedInput, ...] = setting((), "further inputs, of one object or two, that no rotation changes")
    scaling: str = setting("log", "log: the gains below; minmax: each input to 0..1", choices=("log", "minmax"))
    scales: tuple[Scale, ...] = setting((), "scalings of your own; the first that names an input replaces `scaling`")
    pt_gain: float = setting(0.8, "log scaling gives pt_gain * ln(1 + pT / pt_knee_gev)", 0.01, 16)
    pt_knee_gev: float = setting(1.0, "pT below which log scaling is nearly linear", 0.01, 1000)
    pt_tail_gain: float = setting(3.0, "log scaling adds this times (pT / the background's reach)^6", 0, 16)
    count_gain: float = setting(1.0, "log scaling gives count_gain * a summary's count", 0, 16)
    eta_gain: float = setting(0.36, "log scaling gives eta_gain * eta", 0, 16)
    phi_gain: float = setting(0.18, "log scaling gives phi_gain * phi", 0, 16)
    pt_table_bits: int = setting(4, "significant bits of the pT word that its table looks at", 2, 7)
    angle_table_bits: int = setting(5, "top bits of an eta or phi word that its table looks at", 2, 8)
    fraction_bits: int = setting(3, "fractional bits of the network's inputs and outputs", 0, 10)
    drop: tuple[str, ...] = setting(
        ("met_eta",), "inputs held at 0, such as jet10_phi or *_phi", pattern=_INPUT_PATTERN
    )

    def __post_init__(self) -> None:
        for key, most in (("summaries", MAX_SUMMARIES), ("derived", MAX_DERIVED)):
            if len(getattr(self, key)) > most:
                raise SettingError(f"inputs.{key} may have at most {most} entries; remove some")

    def uses(self, name: str) -> bool:
        """Say whether inputs.use makes the word of this name an input."""
        return any(fnmatchcase(name, pattern) for pattern in self.use)

    def scale_of(self, name: str) -> Scale | None:
        """Return the entry of inputs.scales that scales the input of this name, if there is one."""
        return next((scale for scale in self.scales if fnmatchcase(name, scale.of)), None)

    def drops(self, name: str) -> bool:
        """Say whether inputs.drop holds the input of this name at 0."""
        return any(fnmatchcase(name, pattern) for pattern in self.drop)


@dataclass(frozen=True)
class OneNetwork(SettingsTable):
    """Holds network.first or network.second: the inputs of one network, and what else it has of its own."""

    inputs: tuple[str, ...] = setting(
        (), "its inputs, in this order, such as jet*; empty is all", pattern=_INPUT_PATTERN
    )
    hidden: tuple[int, ...] | None = setting(None, "in place of network.hidden", 1, 512)
    latent: int | None = setting(None, "in place of network.latent", 1, 56)
    variational: bool | None = setting(None, "in place of network.variational")
    score: str | None = setting(None, "in place of network.score", choices=_SCORES)


@dataclass(frozen=True)
class Network(SettingsTable):
    """Holds [network]: the shape, the bit widths and the pruning of each autoencoder."""

    hidden: tuple[int, ...] = setting((), "encoder layer sizes; the decoder mirrors them", 1, 512)
    latent: int = setting(10, "size of the bottleneck", 1, 56)
    latent_relu: bool = setting(True, "whether the bottleneck has a ReLU, as every hidden layer has")
    biases: bool = setting(True, "whether the layers learn biases")
    weight_bits: tuple[int, ...] = setting((6,), "one value, or one for each layer", 2, 12)
    activation_bits: tuple[int, ...] = setting((7,), "one value, or one for each layer but the last", 2, 12)
    sparsity: tuple[float, ...] = setting((0.65,), "share pruned: one value, or one per layer", 0, 0.99)
    error_bits: int = setting(6, "each input's error saturates to this signed width before it is squared", 3, 12)
    variational: bool = setting(False, "train with noise in the latent; the chip takes the latent's mean")
    score: str = setting(
        RECONSTRUCTION, "the mean square of the errors, or of the latent, which needs no decoder", choices=_SCORES
    )
    first: OneNetwork = setting(OneNetwork(), "what the first network has of its own")
    second: OneNetwork = setting(OneNetwork(), "the same keys for the second")

    def of(self, index: int) -> "Network":
        """Return the settings of the first network or of the second, with its own in place of the shared ones."""
        own = vars((self.first, self.second)[index])
        stated = {key: value for key, value in own.items() if key != "inputs" and value is not None}
        return replace(self, first=OneNetwork(), second=OneNetwork(), **stated)

    def sizes(self, n_inputs: int) -> tuple[int, ...]:
        """Return the widths of an autoencoder, from its inputs through each layer to its outputs."""
        return (n_inputs, *self.hidden, self.latent, *reversed(self.hidden), n_inputs)

    @property
    def n_layers(self) -> int:
        """Count the dense layers of a network on the chip: the encoder's, and the decoder's if the score needs it."""
        return (len(self.hidden) + 1) * (1 if self.score == LATENT else 2)

    def has_relu(self, layer: int) -> bool:
        """Say whether a layer ends in a ReLU. The decoder's last never does, and the latent only if it is set to."""
        return self.latent_relu if layer == len(self.hidden) else layer <= 2 * len(self.hidden)

    def per_layer(self, name: str, layer: int) -> Any:
        """Return a layer's value of the setting `name`, which has one value for all layers or one for each."""
        values = getattr(self, name)
        return values[layer if len(values) > 1 else 0]

    def __post_init__(self) -> None:
        if self.first != OneNetwork() or self.second != OneNetwork():
            for index in range(2):
                self.of(index)  # which checks that network's settings
            return
        lengths = {"weight_bits": self.n_layers, "activation_bits": self.n_layers - 1, "sparsity": self.n_layers}
        for name, length in lengths.items():
            found = len(getattr(self, name))
            if not found or found not in (1, length):
                raise SettingError(f"network.{name} needs 1 or {length} values for this network, not {found}")


@dataclass(frozen=True)
class Training(SettingsTable):
    """Holds [training]: the schedule, the weights of the objective's terms, and the simulation to train on."""

    seed: int = setting(1, "seeds the initial weights and the batches", 0, 2**31 - 1, common=True)
    batch: int = setting(16_000, "events in a step, in equal numbers from each category", 16, 1_000_000)
    float_steps: int = setting(3000, "most steps for the float twin", 1, 10**7)
    quantized_steps: int = setting(1500, "most steps for the QKeras twin", 1, 10**7)
    most_epochs: int = setting(
        500, "most passes of the float twin over few events; shortens every cosine phase alike", 1, 10**7
    )
    learning_rate: float = setting(0.01, "Adam's peak rate for the float twin", 1e-7, 1)
    schedule: str = setting("cosine", "how the rate changes", choices=("cosine", "constant"))
    validate_every: int = setting(100, "steps between validations and checkpoints; 0 is once an epoch", 0, 10**6)
    patience: int = setting(10, "validations without progress that stop a phase without closure", 1, 10**4)
    normalise: bool = setting(True, "divide the reconstruction term by the inputs' variance")
    disco_weight: float = setting(10.0, "lambda, the weight of dCor^2", 0, 1e6)
    closure_weight: float = setting(4.0, "scales the constraints of closure", 0, 1e6)
    cut_weight: float = setting(0.3, "the part of that for closure under analysis cuts", 0, 1e6)
    variation_weight: float = setting(2.0, "the part of that for closure under the [variations]", 0, 1e6)
    outlier_weight: float = setting(3.0, "weight of the term that puts the teacher's outliers in region 3", 0, 1e6)
    taught_share: float = setting(0.7, "the part of the signal region that the teacher fills", 0.01, 1)
    kl_weight: float = setting(0.01, "weight of the latent's KL divergence, if it is variational or scored", 0, 1e6)
    augment: bool = setting(True, "rotate and mirror the events, and smear the hardest; needs an even detector")
    least_share: float = setting(
        LEAST_SHARE, "closure is trained down to thresholds that pass this; less feeds tails back", 0.001, LEAST_SHARE
    )
    sample: str = setting("lepton", "our simulation that stands in for files", choices=("lepton", "zero-bias"))
    stream_events: int = setting(30_000_000, "zero-bias crossings drawn for each round of feedback", 10_000, 10**9)
    cost_weight: float = setting(0.0, "weight of the sum of |weights|, which stands for adders", 0, 1)


@dataclass(frozen=True)
class Trigger(SettingsTable):
    """Holds [trigger]: the working point that the thresholds and prescales are calibrated to."""

    efficiency: float = setting(0.001, "share of selected background in the signal region", 1e-8, 0.25, common=True)
    rate_shares: tuple[float, ...] = setting(
        (), "each category's part of the signal region, in any unit; empty is equal efficiency", 1e-6, 1e6
    )
    precision_ratio: float = setting(1.0, "the prediction's uncertainty over the signal-region count's", 0.01, 100)
    lepton_pt_gev: float = setting(23.0, "least leading-lepton pT of a selected event; 0 is off", 0, 1e5, common=True)
    input_rate_hz: float = setting(1e5, "rate of the stream that the background files sample", 1e-3, 1e10, common=True)


@dataclass(frozen=True)
class Firmware(SettingsTable):
    """Holds [firmware]: the core's name, FPGA and clock, how HLS builds it, and the widths of its counters."""

    name: str = setting("doubleae", "prefix of every symbol", pattern=r"(?=.{1,32}$)[a-z][a-z0-9]*(_[a-z0-9]+)*")
    part: str = setting("xcvu13p-flga2577-2-e", "the FPGA", pattern=r"[A-Za-z][A-Za-z0-9_-]{2,63}", common=True)
    clock_mhz: float = setting(200.0, "the core's clock", 10, 500, common=True)
    strategy: str = setting("shift-add", "how HLS dense layers are built", choices=("shift-add", "latency"))
    reuse_factor: int = setting(1, "hls4ml's reuse factor, and so the HLS core's II; latency strategy only", 1, 1024)
    prescale_bits: int = setting(28, "width of a prescale register", 12, 32)
    count_bits: int = setting(40, "width of a region count, which saturates", 4, 48)

    @property
    def period_ns(self) -> float:
        return 1000 / self.clock_mhz

    @property
    def clocks_per_crossing(self) -> int:
        """Return how many whole clocks of the core fit into a bunch crossing, which is 0 if it is slower than those."""
        return int(self.clock_mhz // CROSSING_MHZ)

    def crossings(self, clocks: int) -> int:
        """Return the fewest bunch crossings that a core with a latency of `clocks` takes.

        On a clock faster than the crossings', its result waits for the next crossing.
        """
        return clocks if self.clocks_per_crossing == 1 else clocks // self.clocks_per_crossing + 1

    def most_clocks(self, crossings: int) -> int:
        """Return the longest latency, in clocks, with which the core takes no more than so many bunch crossings."""
        return crossings if self.clocks_per_crossing == 1 else max(crossings * self.clocks_per_crossing - 1, 0)

    @property
    def top(self) -> str:
        """Return the name of the core's top function or module."""
        return f"{self.name}_core"

    def __post_init__(self) -> None:
        if self.reuse_factor > 1 and self.strategy != "latency":
            raise SettingError('firmware.reuse_factor above 1 needs firmware.strategy = "latency"')


@dataclass(frozen=True)
class Board(SettingsTable):
    """Holds [board]: the FPGA and the latency of the board that the wrappers are for."""

    part: str = setting(
        "",
        "the board's FPGA; a hand-off says so if firmware.part is another",
        pattern=r"([A-Za-z][A-Za-z0-9_-]{2,63})?",
    )
    latency_crossings: int = setting(
        0, "crossings to the accept bit, which the wrappers pad to; 0 is no padding", 0, 64
    )


@dataclass(frozen=True)
class Simulation(SettingsTable):
    """Holds [simulation]: how many events the firmware's test vectors have."""

    events: int = setting(100_000, "sample events in the test vectors, beside the directed ones", 100, 400_000)


@dataclass(frozen=True)
class Budget(SettingsTable):
    """Holds [budget]: the most latency, FPGA resources and rate that the trigger may take."""

    latency_ns: float = setting(
        40.0, "most latency from raw words to the accept bit; training prunes to it", 0, 1e6, common=True
    )
    ii: int = setting(1, "most clocks between events", 1, 1024)
    lut: int = setting(12_000, "most LUTs; training prunes to it", 0, 10**8, common=True)
    ff: int = setting(20_000, "most flip-flops", 0, 10**8)
    dsp: int = setting(0, "most DSP slices", 0, 10**6)
    bram: int = setting(0, "most 36 kb block RAMs", 0, 10**6)
    rate_hz: float | None = setting(
        None,
        "most that the registers may accept; if unset, 1.5 times what their calibration planned",
        1e-6,
        1e10,
        common=True,
    )


@dataclass(frozen=True)
class Tolerances(SettingsTable):
    """Holds [tolerances]: the limits at which the checks of closure and of the quantised model fail."""

    closure: float = setting(0.025, "observed over predicted may differ from 1 by this much", 0, 1e6)
    closure_sigmas: float = setting(2.5, "or by this many standard deviations, where that is wider", 0, 100)
    category_closure: float = setting(0.1, "the same in each category", 0, 1e6)
    category_sigmas: float = setting(3.0, "or by this many standard deviations, where that is wider", 0, 100)
    max_transfer_factor: float = setting(1.3, "most that a reference may correct the total by, up or down", 1, 1e6)
    max_category_transfer_factor: float = setting(2.0, "the same in each category; a selection gets a caveat", 1, 1e6)
    spectra: float = setting(0.05, "a run's control regions may differ from the reference's by this in a bin", 0, 1e6)
    min_wild_share: float = setting(0.95, "least share in the signal region with every pT x 10; 0 is off", 0, 1)
    min_loss_correlation: float = setting(0.8, "least correlation of float and firmware losses", -1, 1)
    max_region_migration: float = setting(
        0.06, "most of either twin's signal region that the other puts well outside", 0, 1
    )
    max_auc_loss: float = setting(0.05, "most that firmware may lose in the mean AUC over signals", 0, 1)
    min_sic_ratio: float = setting(0.9, "least share of the float twin's signal that the firmware must keep", 0, 10)


@dataclass(frozen=True)
class Links(SettingsTable):
    """Holds [links]: which channels of a board carry the event and the result, and over how many frames."""

    inputs: tuple[int, ...] = setting((), "channels that carry the event; empty is 0, 1, 2, ...", 0, 999)
    outputs: tuple[int, ...] = setting((), "channels that carry the result; empty is 0, 1, 2, ...", 0, 999)
    frames_per_event: int = setting(1, "64-bit frames that a link spends on an event", 1, 64)

    def __post_init__(self) -> None:
        for name, channels in (("inputs", self.inputs), ("outputs", self.outputs)):
            if len(set(channels)) != len(channels):
                raise SettingError(f"links.{name} names a channel twice; name each only once")
