"""Defines a whole design, and checks the rules that hold between its sections."""

from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import pairwise

from doubleae_trigger.base import SettingError, Settings, as_stored, parse, suggestion
from doubleae_trigger.design._schema import (
    Board,
    Budget,
    Firmware,
    Inputs,
    Links,
    Network,
    Simulation,
    Tolerances,
    Training,
    Trigger,
)
from doubleae_trigger.events import LEPTONS, Categories, Menu, Sources, Variations, WordFormat
from doubleae_trigger.events.readers import ReadOptions

MAX_WEIGHTS = 1_000_000
MAX_HIDDEN_LAYERS = 6


@dataclass(frozen=True)
class Design:
    """Holds every section of design.toml. Making one raises SettingError if its sections do not fit each other."""

    words: WordFormat = WordFormat()
    categories: Categories = Categories()
    inputs: Inputs = Inputs()
    network: Network = Network()
    training: Training = Training()
    trigger: Trigger = Trigger()
    menu: Menu = Menu()
    firmware: Firmware = Firmware()
    board: Board = Board()
    simulation: Simulation = Simulation()
    budget: Budget = Budget()
    tolerances: Tolerances = Tolerances()
    variations: Variations = Variations()
    events: ReadOptions = ReadOptions()
    links: Links = Links()

    def __post_init__(self) -> None:
        # Each of these raises SettingError if the layout lacks what its section needs.
        self.categories.check(self.words)
        self.menu.conditions(self.words)
        self.menu.not_empty_comparisons(self.words)
        self.variations.for_layout(self.words)
        self.events.check(self.words)
        self._check_inputs()
        n_hidden = max(len(self.network.of(index).hidden) for index in range(2))
        if n_hidden > MAX_HIDDEN_LAYERS or self.n_weights > MAX_WEIGHTS:
            raise SettingError(
                f"network.hidden gives {n_hidden} hidden layers and {self.n_weights:,} weights; "
                f"the limits are {MAX_HIDDEN_LAYERS} and {MAX_WEIGHTS:,}"
            )
        if self.trigger.lepton_pt_gev and not self.words.lepton_slots:
            raise SettingError(
                "trigger.lepton_pt_gev needs leptons with one pT scale in words.collections; set it to 0"
            )
        given = len(self.trigger.rate_shares)
        if given not in (0, len(self.categories)):
            raise SettingError(
                f"trigger.rate_shares needs a value for each of the {len(self.categories)} categories, not {given}"
            )

    def _check_inputs(self) -> None:
        """Refuse a pattern that matches no word or input, and a design with no input left."""
        words = self.words.input_names
        sources = self.sources.each
        made = [source.name for source in sources if source.name not in words]
        inputs = [source.name for source in sources]
        for key, patterns, names in (
            ("inputs.use", self.inputs.use, words),
            ("inputs.drop", self.inputs.drop, (*words, *made)),
            ("inputs.scales", [scale.of for scale in self.inputs.scales], inputs),
            ("network.first.inputs", self.network.first.inputs, inputs),
            ("network.second.inputs", self.network.second.inputs, inputs),
        ):
            for pattern in patterns:
                # The default of inputs.drop is always allowed, since a layout need not have MET.
                is_default = key in ("inputs.use", "inputs.drop") and pattern in Inputs.drop
                if not is_default and not any(fnmatchcase(name, pattern) for name in names):
                    raise SettingError(f"each of {key} must name inputs, not {pattern!r}; {suggestion(pattern, names)}")
        if not sources:
            raise SettingError("inputs.use, inputs.summaries and inputs.derived leave the networks no input; name some")

    @cached_property
    def sources(self) -> Sources:
        """Return the words behind the networks' inputs: those that inputs.use names, the summaries and the derived."""
        words = enumerate(Sources(self.words).own_words)
        left_out = (at for at, word in words if not self.inputs.uses(word.name) or word.is_padding)
        return Sources(self.words, tuple(left_out), self.inputs.summaries, self.inputs.derived)

    @cached_property
    def collections_read(self) -> tuple[str, ...]:
        """Name the collections that the core's decision depends on, through its inputs, categories or preselection."""
        form = self.words
        slots = {slot for word in self.sources.summary_words for slot in word.slots}
        slots |= {each.slot for count in self.categories.counts for each in count.comparisons_and_edges(form)[0]}
        names = {form.by_slot[slot].name for slot in slots}
        dropped = self.inputs.drop
        words = self.sources.own_words
        names |= {w.collection.name for w in words if not any(fnmatchcase(w.name, each) for each in dropped)}
        names |= {name.rstrip("0123456789") for each in self.inputs.derived for name in each.of}
        names |= {seed.objects for seed in self.menu.on_chip.seeds}
        if "lepton" in names or self.categories.lepton_flavour or self.trigger.lepton_pt_gev:
            names |= set(LEPTONS)
        return tuple(collection.name for collection in form.layout if collection.name in names - {"taken"})

    def inputs_of(self, index: int) -> tuple[int, ...]:
        """Return the positions, among all inputs, of those that the first or the second network takes, in its order."""
        names = [source.name for source in self.sources.each]
        patterns = (self.network.first, self.network.second)[index].inputs or ("*",)
        matching = (at for pattern in patterns for at, name in enumerate(names) if fnmatchcase(name, pattern))
        return tuple(dict.fromkeys(matching))

    def sizes_of(self, index: int) -> tuple[int, ...]:
        """Return the widths of the first or the second autoencoder, from its inputs to their reconstruction."""
        return self.network.of(index).sizes(len(self.inputs_of(index)))

    @property
    def n_weights(self) -> int:
        """Count the weights of both autoencoders together, before pruning and without the biases."""
        return sum(n_in * n_out for index in range(2) for n_in, n_out in pairwise(self.sizes_of(index)))

    @property
    def float_scores_saturate(self) -> bool:
        """Say whether the float twin's heads saturate too, as they must where the steep pT tail is made for that."""
        return bool(self.inputs.pt_tail_gain) and self.inputs.scaling == "log"

    def trained_settings(self) -> Settings:
        """Return the settings that only a new training can apply, as JSON values by their dotted names."""
        sections = ["words", "categories", "inputs", "network", "training"]
        if self.menu.veto:
            sections.append("menu")
        settings = {}
        for section in sections:
            for key, value in as_stored(getattr(self, section)).items():
                settings[f"{section}.{key}"] = value
        return settings | {"menu.veto": self.menu.veto, "menu.least_pt_gev": self.menu.least_pt_gev}

    def with_settings(self, settings: Settings) -> "Design":
        """Return a copy of the design with these settings, by their dotted names, in place of its own."""
        table = asdict(self)
        for name, value in settings.items():
            section, _, key = name.partition(".")
            table.setdefault(section, {})[key] = value
        return parse(Design, table)
