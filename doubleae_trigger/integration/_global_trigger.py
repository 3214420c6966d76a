"""Locates a design's words in the CMS Global Trigger's objects, as its firmware hands them to an algorithm."""

from dataclasses import dataclass

from doubleae_trigger.design import Design
from doubleae_trigger.events import FIELDS, GLOBAL_TRIGGER, SINGLES, WordFormat, Words
from doubleae_trigger.events.readers import OBJECT_WORDS

# The FPGA of cms-l1-globaltrigger/mp7_ugt_legacy, and the clocks that a condition has there if it starts from
# bx_data(2) and from bx_data(0).
PART = "xc7vx690t"
CONDITION_CLOCKS, MOST_CONDITION_CLOCKS = 2, 4
_SIGNALS = {"muon": "mu", "electron": "eg", "tau": "tau", "jet": "jet", "ht": "htt", "met": "etm"}
_TOWERS = "towercount(12 downto 0)"  # the firmware has already taken it out of HT's word
_COLUMN_DIGITS = (16,) * 8 + (8,) * 39  # hex digits in each column of a test vector, after the crossing number


@dataclass(frozen=True)
class ObjectSlot:
    """Describes one object of the Global Trigger, as VHDL expressions for its words."""

    pt: str
    phi: str
    phi_bins: int
    fields: dict[str, str]  # the expression for each field of event_in; empty if the design has no slot for it


def wiring_obstacle(design: Design) -> str:
    """Say why wiring the Global Trigger's objects straight to the core would not give what `score` gives.

    Return "" if nothing stands in the way.
    """
    used = [c for c in design.words.layout if c.name != "taken"]
    for collection in used:
        theirs = GLOBAL_TRIGGER.find(collection.name)
        if not (theirs and theirs.has_words_of(collection)):
            return (
                f"the words of '{collection.name}' are not the Global Trigger's; "
                "take words.collections in design.toml from the cms-l1 preset, and train again"
            )
        if collection.further:
            return f"the wrapper does not know where the Global Trigger has the further words of '{collection.name}'"
    if design.events.order == "sort" and any(c.name not in SINGLES for c in used):
        return (
            "`doubleae score` sorts the objects, and the wrapper would take them in the Global Trigger's order; "
            'set events.order = "as-stored" in design.toml'
        )
    return ""


def object_slots(form: WordFormat) -> list[list[ObjectSlot]]:
    """List, for each collection of a layout, all the Global Trigger's objects of that kind, with a slot or not."""
    kinds = []
    for collection in form.layout:
        if collection.name == "taken":
            continue
        columns, *ranges = OBJECT_WORDS[collection.name]
        slots = []
        for index in range(len(columns)):
            if collection.name == "towers":
                parts = [_TOWERS, "", ""]
            else:
                signal = _SIGNALS[collection.name]
                word = signal if collection.name in SINGLES else f"{signal}({index})"
                parts = [f"{word}({bits[0]} downto {bits[1]})" if bits else "" for bits in ranges]
            fields = {}
            if index < collection.size:
                first = len(FIELDS) * (collection.start + index)
                names = form.input_names[first : first + len(FIELDS)]
                fields = {name: part for name, part in zip(names, parts, strict=False) if part}
            slots.append(ObjectSlot(parts[0], parts[2], collection.phi_bins, fields))
        kinds.append(slots)
    return kinds


def vector_lines(words: Words, form: WordFormat) -> list[str]:
    """Format events as the lines of a Global Trigger test vector, up to its column for MET. `taken` is left out."""
    used = [c for c in form.layout if c.name != "taken"]
    lines = []
    for crossing, event in enumerate(words.tolist()):
        row = [0] * len(_COLUMN_DIGITS)
        for collection in used:
            columns, *ranges = OBJECT_WORDS[collection.name]
            for column, codes in zip(columns, event[collection.slots], strict=False):
                for code, bits in zip(codes, ranges, strict=True):
                    if bits:
                        high, low = bits
                        unsigned = code % (1 << (high - low + 1))
                        row[column] |= unsigned << low
        in_hex = (f"{word:0{digits}x}" for word, digits in zip(row, _COLUMN_DIGITS, strict=True))
        lines.append(f"{crossing:04d} " + " ".join(in_hex))
    return lines
