"""Makes, writes and reads test vectors: what goes in on each clock, and what the frozen core says must come out."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from doubleae_trigger.base import MEBIBYTE, Bools, InputError, check_format, open_text, read_text, spans
from doubleae_trigger.events import LEPTONS, Comparisons, Words
from doubleae_trigger.events.readers import BATCH_EVENTS
from doubleae_trigger.model import (
    N_REGIONS,
    PRESCALE_UNIT,
    Core,
    Counters,
    Interface,
    Packed,
    Registers,
    register_fields,
)

FORMAT = 1
_HEADER = "doubleae-vectors"
_EDGE_EVENTS = 300


@dataclass(frozen=True)
class Segment:
    """Holds the events of consecutive clocks, during which the registers stay fixed."""

    words: Words
    registers: Registers
    valid: Bools | bool = True
    counter_reset: bool = False  # on its first clock


@dataclass(frozen=True)
class Vectors:
    """Holds the packed words of the core's three ports, with one row for each clock."""

    event: Packed
    registers: Packed
    result: Packed

    def __len__(self) -> int:
        return len(self.event)

    def head(self, clocks: int) -> "Vectors":
        """Return the vectors of the first `clocks` clocks."""
        return Vectors(self.event[:clocks], self.registers[:clocks], self.result[:clocks])


def expected_vectors(core: Core, ports: Interface, segments: list[Segment]) -> Vectors:
    """Play the segments through the frozen core, and return each clock's inputs with the result that it must give.

    The prescalers and the counts carry over from one segment to the next, unless that one resets them.
    """
    counters = Counters()
    largest_count = ports.result["count0"].format.max_code
    parts = []
    for segment in segments:
        n = len(segment.words)
        if segment.counter_reset:
            counters = Counters()
        counts_before = counters.events.copy()
        losses = core.losses(segment.words)
        category = core.category(segment.words)
        selected = core.preselection(segment.registers.lepton_pt_code).selects(segment.words) & segment.valid
        decisions = counters.decide(losses, category, selected, segment.registers)
        result = {**vars(decisions), "valid": segment.valid, "loss1": losses[0], "loss2": losses[1]}
        for region in range(N_REGIONS):
            hits = decisions.selected & (decisions.region == region)
            result[f"count{region}"] = np.minimum(counts_before[:, region].sum() + np.cumsum(hits), largest_count)
            for c in range(len(core.categories)):
                running_count = counts_before[c, region] + np.cumsum(hits & (category == c))
                result[f"count{region}_c{c}"] = np.minimum(running_count, largest_count)
        columns = segment.words.reshape(n, core.form.n_inputs).T
        event = dict(zip(core.form.input_names, columns, strict=True), valid=segment.valid)
        registers = {**register_fields(segment.registers), "counter_reset": (np.arange(n) == 0) & segment.counter_reset}
        parts.append((ports.event.pack(event, n), ports.registers.pack(registers, n), ports.result.pack(result, n)))
    return Vectors(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def extreme_words(core: Core, rng: np.random.Generator) -> Words:
    """Return about 1,000 unphysical events that span the words' whole range: empty, saturated and random ones."""
    low, high = core.form.limits
    n_slots = core.form.n_slots
    saturated = [np.column_stack([high[:, 0], angles[:, 1:]])[None] for angles in (low, high)]
    one_object = np.eye(n_slots, dtype=int)[..., None] * high
    corners = np.where(rng.random((150, *low.shape)) < 0.5, low, high)
    uniform = rng.integers(low, high + 1, (300, *low.shape))
    # Uniform pT is nearly always huge; these reach every entry of the pT tables, in sparser events.
    varied = rng.integers(low, high + 1, (500, *low.shape))
    varied[..., 0] >>= rng.integers(0, [c.formats[0].bits for c in core.form.by_slot], (500, n_slots))
    varied *= rng.random((500, n_slots, 1)) < rng.random((500, 1, 1))
    return np.concatenate([core.form.empty(2), *saturated, one_object, corners, uniform, varied]).astype(np.int16)


def _events_at_count_thresholds(core: Core, counts: Iterable[Comparisons], rng: np.random.Generator) -> Words:
    """Return events whose pT words lie on a count's threshold or just above it, in any slots, and often tie.

    Their further words lie on either side of the ends of the counts' cuts.
    """
    words = core.form.empty(_EDGE_EVENTS)
    comparisons = [each for count in counts for each in count]
    codes = sorted({0, *(each.code for each in comparisons)})
    threshold = rng.choice(codes, (_EDGE_EVENTS, 1))
    is_above = rng.random(words.shape[:2]) < rng.random((_EDGE_EVENTS, 1))
    words[..., 0] = np.minimum(threshold + is_above, core.form.limits[1][:, 0])
    for slot, _, cuts in comparisons:
        for cut in cuts:
            rows = np.flatnonzero(rng.random(_EDGE_EVENTS) < 0.7)  # the others keep the edges of an earlier cut
            edges = (cut.least - 1, cut.least, cut.least, cut.most, cut.most, cut.most + 1)
            words[rows, slot, cut.field] = rng.choice(edges, len(rows))
    return np.asarray(words.clip(*core.form.limits), np.int16)


def _events_at_condition_thresholds(
    core: Core, conditions: Iterable[tuple[Comparisons, int]], rng: np.random.Generator
) -> Words:
    """Return two events for each slot of each condition: one in which that slot just misses, and one in which it fires.

    A condition is a list of comparisons, and the number of them that must hold. Other slots supply all but one of
    those. For each cut on a further word, two more events have that word just outside its range.
    """
    events = []
    for comparisons, at_least in conditions:
        slots, codes = np.transpose([(each.slot, each.code) for each in comparisons])
        for deciding, step in product(range(len(slots)), (0, 1)):
            others = rng.permutation(np.delete(np.arange(len(slots)), deciding))[: at_least - 1]
            event = core.form.empty(1)
            event[0, slots[others], 0] = codes[others] + 1
            event[0, slots[deciding], 0] = codes[deciding] + step
            for slot, _, cuts in comparisons:
                for cut in cuts:
                    event[0, slot, cut.field] = rng.choice((cut.least, cut.most))
            events.append(event)
            for cut in comparisons[deciding].cuts if step else ():
                outside = np.repeat(event, 2, axis=0)
                outside[:, slots[deciding], cut.field] = cut.least - 1, cut.most + 1
                events.append(outside)
    return np.asarray(np.concatenate(events).clip(*core.form.limits), np.int16)


def _category_segments(core: Core, base: Registers, words: Words) -> Iterator[Segment]:
    """Yield segments that test whether each category uses its own thresholds.

    After a run of ordinary clocks, one event of each category is put in each region by that category's thresholds,
    while those of all other categories would put it in the opposite region.
    """
    yield Segment(words[:_EDGE_EVENTS], base)
    category = core.category(words)
    losses = core.losses(words)
    for own, region in product(np.unique(category), range(N_REGIONS)):
        # Prefer an event whose losses are both positive, since no threshold lies below a loss of 0.
        event = np.argmax((category == own) * (1 + (losses > 0).all(axis=0)))
        passes = np.array([region & 1, region >> 1])
        thresholds = [losses[:, event] - (passes if c == own else 1 - passes) for c in range(len(core.categories))]
        yield Segment(words[event : event + 1], base.with_thresholds(np.maximum(thresholds, 0).tolist()))


def directed_segments(core: Core, ports: Interface, calibrated: Registers, sample: Words) -> Iterator[Segment]:
    """Yield about 3,000 clocks of tests that reach every corner of the core's behaviour. They never vary."""
    rng = np.random.default_rng(0)
    extremes = extreme_words(core, rng)
    pool = np.concatenate([sample[:2000], extremes[-100:]])
    losses = core.losses(pool)
    n_categories = len(core.categories)
    medians = np.median(losses, axis=1).tolist()
    # These registers spread the events over all four regions, and keep every one.
    even = Registers(0, 0, (PRESCALE_UNIT,) * N_REGIONS, 0).with_thresholds([medians] * n_categories)
    largest = {field.name: field.format.max_code for field in ports.registers.fields}

    def draw_events(count: int) -> Words:
        return pool[rng.integers(len(pool), size=count)]

    yield Segment(draw_events(60), even)
    yield Segment(extremes, replace(calibrated, lepton_pt_code=0))
    yield Segment(extremes[:60], calibrated)
    fractional = replace(even, prescales=(150, 101, 333, 250))
    yield Segment(draw_events(300), fractional, valid=rng.random(300) < 0.6)
    yield Segment(draw_events(100), fractional, counter_reset=True)
    yield Segment(draw_events(5), fractional, valid=False, counter_reset=True)
    for region in range(N_REGIONS):
        # A counter left by a large prescale drains under a small one, and 0 clears it with no event.
        for value, count, valid in ((largest["prescale0"], 50, True), (130, 20, True), (0, 1, False), (700, 40, True)):
            prescales = tuple(value if r == region else 200 for r in range(N_REGIONS))
            yield Segment(draw_events(count), replace(even, prescales=prescales), valid)
    yield Segment(draw_events(60), replace(even, prescales=(0,) * N_REGIONS))
    for event in rng.integers(len(pool), size=20):
        for step1, step2 in ((0, 0), (1, 0), (0, 1), (1, 1)):  # each loss equal to its threshold, and one above
            loss1, loss2 = (int(loss) for loss in losses[:, event])
            at_losses = even.with_thresholds([(max(loss1 - step1, 0), max(loss2 - step2, 0))] * n_categories)
            yield Segment(pool[event : event + 1], at_losses)
    for slot in core.form.slots_of(*LEPTONS):  # a lone lepton below, on and above the preselection's threshold
        lone = core.form.empty(3)
        lone[:, slot, 0] = (39, 40, 41)
        yield Segment(lone, replace(even, lepton_pt_code=40))
    highest = even.with_thresholds([(largest["threshold1"], 0)] * n_categories)
    yield Segment(extremes[:30], replace(highest, lepton_pt_code=largest["lepton_pt"]))
    if core.menu.veto:
        yield Segment(_events_at_condition_thresholds(core, core.menu.conditions(core.form), rng), even)
    if filled := core.menu.not_empty_comparisons(core.form):
        yield Segment(_events_at_condition_thresholds(core, [(filled, 1)], rng), even)
    if n_categories > 1:
        edges = _events_at_count_thresholds(
            core, (count.comparisons_and_edges(core.form)[0] for count in core.categories.counts), rng
        )
        yield from _category_segments(core, even, np.concatenate([edges, pool]))
    if summaries := core.preprocessing.sources.summary_words:
        yield Segment(_events_at_count_thresholds(core, (summary.comparisons for summary in summaries), rng), even)
    for _ in range(400):  # new registers on nearly every clock
        thresholds = [[int(rng.choice(row)) for row in losses] for _ in range(n_categories)]
        prescales = tuple(int(value) for value in rng.choice([0, 100, 101, 199, 200, 450, 1234], N_REGIONS))
        registers = Registers(0, 0, prescales, int(rng.choice([0, 0, 30, 60]))).with_thresholds(thresholds)
        yield Segment(
            draw_events(int(rng.integers(1, 4))), registers, bool(rng.random() < 0.9), bool(rng.random() < 0.05)
        )


def write_vectors(path: Path, ports: Interface, vectors: Vectors) -> None:
    """Write a vectors file: a header, and then a line for each clock with the three ports in hex."""
    with path.open("w", newline="\n") as stream:
        stream.write(f"{_HEADER} {FORMAT} {len(vectors)}\n")
        for first, last in spans(0, len(vectors), BATCH_EVENTS):
            columns = (
                port.to_hex(packed[first:last])
                for port, packed in zip(ports.ports, vars(vectors).values(), strict=True)
            )
            stream.writelines(" ".join(row) + "\n" for row in zip(*columns, strict=True))


def is_vectors_file(path: Path) -> bool:
    """Return whether the file begins with the header of a vectors file."""
    with open_text(path, errors="replace") as stream:
        return stream.read(len(_HEADER)) == _HEADER


def vectors_match_core(vectors: Vectors, core: Core, ports: Interface) -> bool:
    """Return whether the losses in the vectors are those that this core computes from their events."""
    event = ports.event.unpack(vectors.event)
    result = ports.result.unpack(vectors.result)
    words = core.form.empty(len(vectors))
    for position, name in enumerate(core.form.input_names):
        words[:, *divmod(position, core.form.n_fields)] = event.get(name, 0)
    return np.array_equal(core.losses(words), [result["loss1"], result["loss2"]])


def read_vectors(path: Path, ports: Interface, *, edited: bool = False) -> Vectors:
    """Read a vectors file, and raise InputError if it is damaged or does not fit the ports.

    With `edited`, the file may have comments, and another number of clocks than its header declares.
    """
    text = read_text(path, 1024 * MEBIBYTE)
    if edited:
        text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    tokens = text.split()
    has_numbers = all(token.isascii() and token.isdigit() and len(token) < 12 for token in tokens[1:3])
    if len(tokens) < 3 or tokens[0] != _HEADER or not has_numbers:
        raise InputError(
            f"{path} does not start with '{_HEADER} {FORMAT} CLOCKS'; give a vectors.hex that doubleae wrote"
        )
    check_format(path, int(tokens[1]), FORMAT)
    clocks = len(tokens) // 3 - 1 if edited else int(tokens[2])
    if len(tokens) != 3 + 3 * clocks or len(tokens) == 3:
        raise InputError(f"{path} declares {tokens[2]} clocks and holds {len(tokens) // 3 - 1}; write it again")
    columns = []
    for index, port in enumerate(ports.ports, start=3):
        words = tokens[index::3]
        try:
            if any(len(word) != port.hex_digits for word in words):
                raise ValueError
            columns.append(port.from_hex(words))
        except ValueError:
            raise InputError(
                f"{path}: each {port.name} must be {port.hex_digits} hex digits; the file is damaged or of another core"
            ) from None
    return Vectors(*columns)
