"""Where a design's words lie in the CMS Global Trigger's objects, as its firmware hands them to an algorithm."""

from dataclasses import dataclass

from doubleae_trigger.design import Design
from doubleae_trigger.events import FIELDS, GLOBAL_TRIGGER, SINGLES, WordFormat, Words
from doubleae_trigger.events.readers import OBJECT_WORDS

# Of cms-l1-globaltrigger/mp7_ugt_legacy: its FPGA, and the clocks that a condition has from bx_data(2) and bx_data(0).
PART = "xc7vx690t"
CONDITION_CLOCKS, MOST_CONDITION_CLOCKS = 2, 4
_SIGNALS = {"muon": "mu", "electron": "eg", "tau": "tau", "jet": "jet", "ht": "htt", "met": "etm"}
_TOWERS = "towercount(12 downto 0)"  # the firmware has already taken it out of HT's word
_COLUMN_DIGITS = (16,) * 8 + (8,) * 39  # of a test vector, after the crossing number


@dataclass(frozen=True)
class ObjectSlot:
    """An object of the Global Trigger, as VHDL expressions."""

    pt: str
    phi: str
    phi_bins: int
    fields: dict[str, str]  # of event_in; none if the design has no slot for it


def obstacle(design: Design) -> str:
    """Why a wrapper that only wires the objects to the core would not give what `score` gives, if it would not."""
    used = [c for c in design.words.layout if c.name != "taken"]
    for c in used:
        if not ((theirs := GLOBAL_TRIGGER.find(c.name)) and theirs.has_words_of(c)):
            return (
                f"the words of '{c.name}' are not the Global Trigger's; "
                "take words.collections in design.toml from the cms-l1 preset, and train again"
            )
    if design.events.order == "sort" and any(c.name not in SINGLES for c in used):
        return (
            "`doubleae score` sorts the objects, and the wrapper would take them in the Global Trigger's order; "
            'set events.order = "as-stored" in design.toml'
        )
    return ""


def object_slots(form: WordFormat) -> list[list[ObjectSlot]]:
    """Every object of each kind that the design uses."""
    kinds = []
    for c in (c for c in form.layout if c.name != "taken"):
        columns, *ranges = OBJECT_WORDS[c.name]
        slots = []
        for index in range(len(columns)):
            if c.name == "towers":
                parts = [_TOWERS, "", ""]
            else:
                word = _SIGNALS[c.name] + f"({index})" * (c.name not in SINGLES)
                parts = [f"{word}({bits[0]} downto {bits[1]})" if bits else "" for bits in ranges]
            names = form.input_names[3 * (c.start + index) :][: len(FIELDS) * (index < c.size)]
            fields = {name: part for name, part in zip(names, parts, strict=False) if part}
            slots.append(ObjectSlot(parts[0], parts[2], c.phi_bins, fields))
        kinds.append(slots)
    return kinds


def vector_lines(words: Words, form: WordFormat) -> list[str]:
    """The events as the lines of a test vector, as far as MET. `taken` is in no word."""
    lines = []
    for crossing, event in enumerate(words.tolist()):
        row = [0] * len(_COLUMN_DIGITS)
        for c in (c for c in form.layout if c.name != "taken"):
            columns, *ranges = OBJECT_WORDS[c.name]
            for column, codes in zip(columns, event[c.slots], strict=False):
                for code, bits in zip(codes, ranges, strict=True):
                    if bits:
                        row[column] |= code % (2 << (bits[0] - bits[1])) << bits[1]
        lines.append(f"{crossing:04d} " + " ".join(f"{w:0{n}x}" for w, n in zip(row, _COLUMN_DIGITS, strict=True)))
    return lines
