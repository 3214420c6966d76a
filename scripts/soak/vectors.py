"""Gives `expected_vectors` for a long stream: the frozen core decides, and compiled loops count and pack."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Bools, Ints, jit_compile
from doubleae_trigger.events._words import leading_lepton_pt
from doubleae_trigger.firmware import Vectors
from doubleae_trigger.model import N_REGIONS, Core, Counters, Interface, Packed, Port, register_fields
from scripts.soak.stimulus import Batch


@dataclass
class Tally:
    """Counts what a stream held, to show what a pass covers."""

    events: int = 0
    gaps: int = 0
    register_sets: int = 0
    counter_resets: int = 0
    accepts: int = 0
    largest_count: int = 0


@jit_compile
def _put(packed: Packed, values: Ints, places: Ints) -> None:
    """Write columns of `values` into packed rows. `places` has each field's column, lowest bit and width."""
    for clock in range(len(values)):
        row = packed[clock]
        for field in range(len(places)):
            column, low, bits = places[field, 0], places[field, 1], places[field, 2]
            code, limb, offset = np.uint64(values[clock, column] & ((1 << bits) - 1)), low >> 6, low & 63
            row[limb] |= code << np.uint64(offset)
            if offset + bits > 64:
                row[limb + 1] |= code >> np.uint64(64 - offset)


@jit_compile
def _count(packed: Packed, counters: Ints, resets: Bools, counts: Ints, places: Ints, limbs: Packed) -> None:
    """Raise the `counters` that each clock names, but for -1, and write all `counts`, as `limbs`, into its row."""
    for clock in range(len(packed)):
        if resets[clock]:
            counts[:], limbs[:] = 0, 0
        for counter in counters[clock]:
            if counter >= 0 and counts[counter] < (1 << places[counter, 2]) - 1:
                flipped = np.uint64(counts[counter] ^ (counts[counter] + 1))
                limb, offset = places[counter, 1] >> 6, places[counter, 1] & 63
                counts[counter] += 1
                limbs[limb] ^= flipped << np.uint64(offset)
                if offset + places[counter, 2] > 64:
                    limbs[limb + 1] ^= flipped >> np.uint64(64 - offset)
        for limb in range(len(limbs)):
            packed[clock, limb] |= limbs[limb]


def _places(port: Port, names: Iterable[str]) -> Ints:
    """Return the position, the lowest bit and the width of each of those names that the port has."""
    fields = {field.name: field for field in port.fields}
    return np.array([(i, fields[name].low, fields[name].bits) for i, name in enumerate(names) if name in fields])


def _pack_fields(port: Port, names: Iterable[str], values: Ints) -> Packed:
    packed = np.zeros((len(values), port.limbs), np.uint64)
    _put(packed, values, _places(port, names))
    return packed


def streamed_vectors(core: Core, ports: Interface, batches: Iterable[Batch], tally: Tally) -> Iterator[Vectors]:
    """Yield the vectors of each batch, for one run from a reset."""
    suffixes = ["", *(f"_c{c}" for c in range(len(core.categories)))]
    count_places = _places(ports.result, (f"count{r}{suffix}" for suffix in suffixes for r in range(N_REGIONS)))
    counters, counts, limbs = Counters(), np.zeros(len(count_places), np.int64), np.zeros(ports.result.limbs, np.uint64)
    for batch in batches:
        words, n, first = batch.words, len(batch.words), 0
        category, lepton_pt = core.category(words), leading_lepton_pt(words, core.form)
        selected = batch.valid & core.preselection(0).selects(words)
        region, accept, resets = np.empty(n, np.int32), np.empty(n, bool), np.zeros(n, bool)
        for segment in batch.segments:
            clocks, resets[first] = slice(first, first + len(segment.words)), segment.counter_reset
            counters = Counters() if segment.counter_reset else counters
            selected[clocks] &= lepton_pt[clocks] >= segment.registers.lepton_pt_code
            decisions = counters.decide(batch.losses[:, clocks], category[clocks], selected[clocks], segment.registers)
            region[clocks], accept[clocks], first = decisions.region, decisions.accept, clocks.stop

        event = _pack_fields(ports.event, core.form.input_names, words.reshape(n, -1))
        _put(event, batch.valid[:, None].astype(np.int16), _places(ports.event, ["valid"]))
        sets = [register_fields(segment.registers) for segment in batch.segments]
        registers = _pack_fields(ports.registers, sets[0], np.array([list(each.values()) for each in sets]))
        registers = registers.repeat([len(segment.words) for segment in batch.segments], axis=0)
        _put(registers, resets[:, None].astype(np.int16), _places(ports.registers, ["counter_reset"]))
        columns = np.stack([accept, region, selected, batch.valid, *batch.losses, category], axis=1, dtype=np.int64)
        names = "accept", "region", "selected", "valid", "loss1", "loss2", "category"
        result = _pack_fields(ports.result, names, columns)
        raised = [region, region + N_REGIONS * (1 + category.astype(np.int32))][: 1 + (len(core.categories) > 1)]
        _count(result, np.where(selected[:, None], np.stack(raised, axis=1), -1), resets, counts, count_places, limbs)

        tally.events += int(batch.valid.sum())
        tally.gaps += n - int(batch.valid.sum())
        tally.register_sets += len(sets)
        tally.counter_resets += int(resets.sum())
        tally.accepts += int(accept.sum())
        tally.largest_count = max(tally.largest_count, int(counts.max()))
        yield Vectors(event, registers, result)
