"""design.toml: every setting of a project, with its default, range and meaning."""

import json
import tomllib
from dataclasses import asdict, dataclass, fields, is_dataclass
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from typing import Any

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import MEBIBYTE, check_format, read_text
from doubleae_trigger._fixed import Fixed
from doubleae_trigger._settings import SettingError, Settings, from_table, setting, suggestion
from doubleae_trigger.events._categories import Categories
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._menu import Menu
from doubleae_trigger.events._options import ReadOptions

FORMAT = 2
LEAST_SHARE = 0.028  # as far into the tails as plain batches show closure
# The trained settings that format 2 added, with the values that earlier cores were in effect trained with.
BEFORE_FORMAT_2: Settings = {
    "words.collections": [],
    "menu.veto": False,
    "categories.counts": [],
    "categories.lepton_flavour": False,
    "inputs.pt_tail_gain": 0.0,
    "network.latent_relu": False,
    "training.outlier_weight": 0.0,
    "training.augment": False,
    "training.sample": "lepton",
    "training.least_share": LEAST_SHARE,
}
# What a file of format 1 means by leaving a key out, where that is not today's default.
FORMAT_1_DEFAULTS: Settings = {
    **BEFORE_FORMAT_2,
    "network.hidden": [12],
    "network.latent": 4,
    "network.weight_bits": [5],
    "network.activation_bits": [6],
    "network.sparsity": [0.8, 0.3, 0.3, 0.8],
    "training.batch": 10_000,
    "training.quantized_steps": 2000,
    "training.disco_weight": 30.0,
    "training.closure_weight": 15.0,
    "budget.latency_ns": 50.0,
    "budget.lut": 15_000,
    "tolerances.min_wild_share": 0.0,
}
MAX_WEIGHTS = 1_000_000
MAX_HIDDEN_LAYERS = 6


@dataclass(frozen=True)
class Inputs:
    scaling: str = setting("log", "log: the gains below; minmax: each input to 0..1", choices=("log", "minmax"))
    pt_gain: float = setting(0.8, "log scaling gives pt_gain * ln(1 + pT / pt_knee_gev)", 0.01, 16)
    pt_knee_gev: float = setting(1.0, "pT below which log scaling is nearly linear", 0.01, 1000)
    pt_tail_gain: float = setting(3.0, "log scaling adds this times (pT / the background's reach)^6", 0, 16)
    eta_gain: float = setting(0.36, "log scaling gives eta_gain * eta", 0, 16)
    phi_gain: float = setting(0.18, "log scaling gives phi_gain * phi", 0, 16)
    pt_table_bits: int = setting(4, "significant bits of the pT word that its table looks at", 2, 7)
    angle_table_bits: int = setting(5, "top bits of an eta or phi word that its table looks at", 2, 8)
    fraction_bits: int = setting(3, "fractional bits of the network's inputs and outputs", 0, 10)
    drop: tuple[str, ...] = setting(
        ("met_eta",), "inputs held at 0, such as jet10_phi or *_phi", pattern=r"[a-z0-9_*]+"
    )

    def drops(self, name: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in self.drop)


@dataclass(frozen=True)
class Network:
    hidden: tuple[int, ...] = setting((), "encoder layer sizes; the decoder mirrors them", 1, 512)
    latent: int = setting(10, "size of the bottleneck", 1, 56)
    latent_relu: bool = setting(True, "whether the bottleneck has a ReLU, as every hidden layer has")
    biases: bool = setting(True, "whether the layers learn biases")
    weight_bits: tuple[int, ...] = setting((6,), "one value, or one for each layer", 2, 12)
    activation_bits: tuple[int, ...] = setting((7,), "one value, or one for each layer but the last", 2, 12)
    sparsity: tuple[float, ...] = setting((0.65,), "share pruned: one value, or one per layer", 0, 0.99)
    error_bits: int = setting(6, "each input's error saturates to this signed width before it is squared", 3, 12)

    def sizes(self, n_inputs: int) -> tuple[int, ...]:
        return (n_inputs, *self.hidden, self.latent, *reversed(self.hidden), n_inputs)

    @property
    def n_layers(self) -> int:
        return 2 * len(self.hidden) + 2

    def has_relu(self, layer: int) -> bool:
        return self.latent_relu if layer == len(self.hidden) else layer < self.n_layers - 1

    def per_layer(self, name: str, layer: int) -> Any:
        values = getattr(self, name)
        return values[layer if len(values) > 1 else 0]

    def __post_init__(self) -> None:
        lengths = {"weight_bits": self.n_layers, "activation_bits": self.n_layers - 1, "sparsity": self.n_layers}
        for name, length in lengths.items():
            if (found := len(getattr(self, name))) not in (1, length):
                raise SettingError(f"network.{name} needs 1 or {length} values for this network, not {found}")


@dataclass(frozen=True)
class Training:
    seed: int = setting(1, "seeds the initial weights and the batches", 0, 2**31 - 1)
    batch: int = setting(16_000, "events in a step, in equal numbers from each category", 16, 1_000_000)
    float_steps: int = setting(3000, "most steps for the float twin", 1, 10**7)
    quantized_steps: int = setting(1500, "most steps for the QKeras twin", 1, 10**7)
    learning_rate: float = setting(0.01, "Adam's peak rate for the float twin", 1e-7, 1)
    schedule: str = setting("cosine", "how the rate changes", choices=("cosine", "constant"))
    validate_every: int = setting(100, "steps between validations and checkpoints; 0 is once an epoch", 0, 10**6)
    patience: int = setting(10, "validations without progress that stop a phase without closure", 1, 10**4)
    normalise: bool = setting(True, "divide the reconstruction term by the inputs' variance")
    disco_weight: float = setting(10.0, "lambda, the weight of dCor^2", 0, 1e6)
    closure_weight: float = setting(
        4.0, "scales the learned multipliers of closure; 0 also leaves out settling", 0, 1e6
    )
    outlier_weight: float = setting(3.0, "weight of the term that puts outliers above both thresholds", 0, 1e6)
    outlier_reach: float = setting(
        0.0005, "an outlier is harder in some slot than all but this share of background", 0, 0.1
    )
    augment: bool = setting(True, "rotate and mirror the events, and smear the hardest; needs an even detector")
    least_share: float = setting(
        LEAST_SHARE, "closure is trained down to thresholds that pass this; less feeds tails back", 0.001, LEAST_SHARE
    )
    sample: str = setting("lepton", "our simulation that stands in for files", choices=("lepton", "zero-bias"))
    stream_events: int = setting(30_000_000, "zero-bias crossings drawn for each round of feedback", 10_000, 10**9)
    cost_weight: float = setting(0.0, "weight of the sum of |weights|, which stands for adders", 0, 1)


@dataclass(frozen=True)
class Trigger:
    efficiency: float = setting(0.001, "share of selected background in the signal region", 1e-8, 0.25)
    rate_shares: tuple[float, ...] = setting(
        (), "each category's part of the signal region, in any unit; empty is equal efficiency", 1e-6, 1e6
    )
    precision_ratio: float = setting(1.0, "the prediction's uncertainty over the signal-region count's", 0.01, 100)
    lepton_pt_gev: float = setting(23.0, "least leading-lepton pT of a selected event; 0 is off", 0, 1e5)
    input_rate_hz: float = setting(1e5, "rate of the stream that the background files sample", 1e-3, 1e10)


@dataclass(frozen=True)
class Firmware:
    name: str = setting("doubleae", "prefix of every symbol", pattern=r"(?=.{1,32}$)[a-z][a-z0-9]*(_[a-z0-9]+)*")
    part: str = setting("xcvu13p-flga2577-2-e", "the FPGA", pattern=r"[A-Za-z][A-Za-z0-9_-]{2,63}")
    clock_mhz: float = setting(200.0, "the core's clock", 10, 500)
    strategy: str = setting("shift-add", "how HLS dense layers are built", choices=("shift-add", "latency"))
    reuse_factor: int = setting(1, "hls4ml's reuse factor, and so the HLS core's II; latency strategy only", 1, 1024)
    prescale_bits: int = setting(28, "width of a prescale register", 12, 32)
    count_bits: int = setting(40, "width of a region count, which saturates", 4, 48)

    @property
    def period_ns(self) -> float:
        return 1000 / self.clock_mhz

    @property
    def top(self) -> str:
        return f"{self.name}_core"

    def __post_init__(self) -> None:
        if self.reuse_factor > 1 and self.strategy != "latency":
            raise SettingError('firmware.reuse_factor above 1 needs firmware.strategy = "latency"')


@dataclass(frozen=True)
class Simulation:
    events: int = setting(100_000, "sample events in the test vectors, beside the directed ones", 100, 400_000)


@dataclass(frozen=True)
class Budget:
    latency_ns: float = setting(40.0, "most latency from raw words to the accept bit; training prunes to it", 0, 1e6)
    ii: int = setting(1, "most clocks between events", 1, 1024)
    lut: int = setting(12_000, "most LUTs; training prunes to it", 0, 10**8)
    ff: int = setting(20_000, "most flip-flops", 0, 10**8)
    dsp: int = setting(0, "most DSP slices", 0, 10**6)
    bram: int = setting(0, "most 36 kb block RAMs", 0, 10**6)


@dataclass(frozen=True)
class Tolerances:
    closure: float = setting(0.025, "observed over predicted may differ from 1 by this much", 0, 1e6)
    closure_sigmas: float = setting(2.5, "or by this many standard deviations, where that is wider", 0, 100)
    category_closure: float = setting(0.1, "the same in each category", 0, 1e6)
    category_sigmas: float = setting(3.0, "or by this many standard deviations, where that is wider", 0, 100)
    min_wild_share: float = setting(0.95, "least share in the signal region with every pT x 10; 0 is off", 0, 1)
    min_loss_correlation: float = setting(0.8, "least correlation of float and firmware losses", -1, 1)
    max_region_migration: float = setting(
        0.06, "most of either twin's signal region that the other puts well outside", 0, 1
    )
    max_auc_loss: float = setting(0.05, "most that firmware may lose in the mean AUC over signals", 0, 1)
    min_sic_ratio: float = setting(0.9, "least firmware over float for the mean SIC at 1%", 0, 10)


@dataclass(frozen=True)
class Links:
    inputs: tuple[int, ...] = setting((), "channels that carry the event; empty is 0, 1, 2, ...", 0, 999)
    outputs: tuple[int, ...] = setting((), "channels that carry the result; empty is 0, 1, 2, ...", 0, 999)
    frames_per_event: int = setting(1, "64-bit frames that a link spends on an event", 1, 64)

    def __post_init__(self) -> None:
        for name, channels in (("inputs", self.inputs), ("outputs", self.outputs)):
            if len(set(channels)) != len(channels):
                raise SettingError(f"links.{name} names a channel twice")


@dataclass(frozen=True)
class Design:
    words: WordFormat = WordFormat()
    categories: Categories = Categories()
    inputs: Inputs = Inputs()
    network: Network = Network()
    training: Training = Training()
    trigger: Trigger = Trigger()
    menu: Menu = Menu()
    firmware: Firmware = Firmware()
    simulation: Simulation = Simulation()
    budget: Budget = Budget()
    tolerances: Tolerances = Tolerances()
    events: ReadOptions = ReadOptions()
    links: Links = Links()

    def __post_init__(self) -> None:
        self.categories.check(self.words)
        self.menu.conditions(self.words)
        if len(self.network.hidden) > MAX_HIDDEN_LAYERS or self.n_weights > MAX_WEIGHTS:
            raise SettingError(
                f"network.hidden gives {len(self.network.hidden)} hidden layers and {self.n_weights:,} weights; "
                f"the limits are {MAX_HIDDEN_LAYERS} and {MAX_WEIGHTS:,}"
            )
        names = self.words.input_names
        for pattern in self.inputs.drop:
            if pattern not in Inputs.drop and not any(fnmatchcase(name, pattern) for name in names):
                raise SettingError(
                    f"each of inputs.drop must name inputs, not {pattern!r}; {suggestion(pattern, names)}"
                )
        if self.trigger.lepton_pt_gev and not self.words.lepton_slots:
            raise SettingError(
                "trigger.lepton_pt_gev needs leptons with one pT scale in words.collections; set it to 0"
            )
        if (given := len(self.trigger.rate_shares)) not in (0, len(self.categories)):
            raise SettingError(
                f"trigger.rate_shares needs a value for each of the {len(self.categories)} categories, not {given}"
            )

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.network.sizes(self.words.n_inputs)

    @property
    def n_weights(self) -> int:
        """Of both autoencoders."""
        return 2 * sum(n_in * n_out for n_in, n_out in pairwise(self.sizes))

    @property
    def error_limits(self) -> tuple[float, float]:
        error = Fixed(self.network.error_bits, True, self.inputs.fraction_bits)
        return error.min_code * error.lsb, error.max_code * error.lsb

    @property
    def float_error_limits(self) -> tuple[float, float] | None:
        """The steep pT tail is made to saturate errors, so with it that is part of the float model too."""
        return self.error_limits if self.inputs.pt_tail_gain and self.inputs.scaling == "log" else None

    def trained_settings(self) -> Settings:
        """The settings that only a new training can apply."""
        settings = {
            f"{section}.{key}": json.loads(json.dumps(value))
            for section in ("words", "categories", "inputs", "network", "training", *["menu"] * self.menu.veto)
            for key, value in asdict(getattr(self, section)).items()
        }
        return settings | {"menu.veto": self.menu.veto}

    def with_settings(self, settings: Settings) -> "Design":
        """The design under the `trained_settings` of another."""
        table = asdict(self)
        for name, value in settings.items():
            section, _, key = name.partition(".")
            table.setdefault(section, {})[key] = value
        return from_table(Design, table)


def load_design(path: Path) -> Design:
    try:
        table = tomllib.loads(read_text(path, MEBIBYTE))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "format" not in table:
        raise InputError(f"{path} lacks its format version; make 'format = {FORMAT}' its first line")
    check_format(path, version := table.pop("format"), FORMAT)
    for name, value in FORMAT_1_DEFAULTS.items() if version == 1 else ():
        section, _, key = name.partition(".")
        if isinstance(table.setdefault(section, {}), dict):
            table[section].setdefault(key, value)
    try:
        return from_table(Design, table)
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None


def toml_value(value: Any) -> str:
    if is_dataclass(value):
        first, *others = fields(value)
        stated = [first.name, *(f.name for f in others if getattr(value, f.name) != f.default)]
        return "{ " + ", ".join(f"{key} = {toml_value(getattr(value, key))}" for key in stated) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str):
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value) + '"'
    return str(value).lower()


def design_text(design: Design) -> str:
    """A design.toml that spells out and explains every setting."""
    lines = [f"format = {FORMAT}"]
    for section in fields(design):
        values = getattr(design, section.name)
        lines += ["", f"[{section.name}]"]
        for entry in fields(values):
            value, rows = getattr(values, entry.name), []
            if isinstance(value, tuple) and len(value) > 1 and is_dataclass(value[0]):
                rows = [*(f"    {toml_value(item)}," for item in value), "]"]
            assignment = f"{entry.name} = {'[' if rows else toml_value(value)}"
            lines += [f"{assignment:<32}  # {entry.metadata['rule'].doc}", *rows]
    return "\n".join(lines) + "\n"
