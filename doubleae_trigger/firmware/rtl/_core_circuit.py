"""Builds the circuit of the whole core: the losses, the selection, the category, the regions and the prescalers."""

from collections.abc import Sequence

from doubleae_trigger.events import Comparisons
from doubleae_trigger.firmware.rtl._arithmetic import Value, add_up_terms, exceeds, greater, sum_to_word, total
from doubleae_trigger.firmware.rtl._circuit import (
    LOSSES,
    LUT_INPUTS,
    Adder,
    Bits,
    Circuit,
    Count,
    Input,
    Prescaler,
    Wire,
    bit_slice,
    inverse,
)
from doubleae_trigger.firmware.rtl._logic import above, any_bit, count_in_groups, select_word
from doubleae_trigger.firmware.rtl._loss_circuit import build_losses
from doubleae_trigger.firmware.rtl._summary_circuit import EventWires, comparison_flags
from doubleae_trigger.model import N_REGIONS, PRESCALE_UNIT, Core, Interface, Port, threshold_name

RUNNING = "result_out_ap_vld"


def _add_port_fields(circuit: Circuit, port: Port) -> dict[str, Bits]:
    """Add an input node for each field of a port, and return their wires by name."""
    return {
        field.name: circuit.add(field.name, Input(field.bits, port.name, field.low, flushed=field.name == "valid"))
        for field in port.fields
    }


def _at_least_flags(
    circuit: Circuit, name: str, event: EventWires, comparisons: Comparisons, counts: Sequence[int]
) -> list[Wire]:
    """Return a one-bit wire for each of `counts`, which is set if at least that many of the comparisons hold."""
    flags = comparison_flags(circuit, event, comparisons)
    if len(flags) <= LUT_INPUTS:
        return [circuit.logic(name, lambda *each, count=count: sum(each) >= count, *flags) for count in counts]
    found = sum_to_word(circuit, name, total(map(Value.from_wire, count_in_groups(circuit, name, flags))), len(flags))
    return [above(circuit, name, found, count - 1) for count in counts]


def _build_selection(circuit: Circuit, core: Core, event: EventWires, least_lepton_pt: Bits) -> Wire:
    """Return a wire that is set if the event is valid, passes the lepton cut, is not empty, and is not vetoed."""
    too_soft = [greater(circuit, "too_soft", least_lepton_pt, event.word(slot)) for slot in core.form.lepton_slots]
    if not too_soft:  # a layout without leptons passes only a cut of 0
        too_soft = [any_bit(circuit, "too_soft", [least_lepton_pt])]
    hard_enough = [inverse(flag) if isinstance(flag, Bits) else 1 - flag for flag in too_soft]
    passes = any_bit(circuit, "preselected", hard_enough)
    conditions = core.menu.conditions(core.form) if core.menu.veto else ()
    seeds = [_at_least_flags(circuit, "seed", event, each, [at_least])[0] for each, at_least in conditions]
    taken = any_bit(circuit, "taken", seeds)
    comparisons = core.menu.not_empty_comparisons(core.form)
    filled = any_bit(circuit, "filled", comparison_flags(circuit, event, comparisons)) if comparisons else 1
    return circuit.logic(
        "selected", lambda v, p, f, t: v and p and f and not t, event.by_name["valid"], passes, filled, taken
    )


def _build_category(circuit: Circuit, core: Core, event: EventWires) -> Wire:
    """Return the wire that carries the event's category, from its object counts and its leading lepton's flavour."""
    places: list[list[Wire]] = []  # for each axis of the categories, words that add up to the event's place on it
    for count in core.categories.counts:
        edges_reached = _at_least_flags(circuit, "edge", event, *count.comparisons_and_edges(core.form))
        places.append(count_in_groups(circuit, "range", edges_reached))
    if core.categories.lepton_flavour:
        places.append([greater(circuit, "muon_leads", event.by_name["muon1_pt"], event.by_name["electron1_pt"])])
    category: Wire = 0
    for size, words in zip(core.categories.shape, places, strict=True):
        place = sum_to_word(circuit, "range", total(map(Value.from_wire, words)), size - 1)
        category = circuit.logic(
            "category", lambda c, p, n=size: min(c * n + p, len(core.categories) - 1), category, place
        )
    return category


def _build_prescaler(circuit: Circuit, name: str, hit: Wire, selected: Wire, prescale: Bits, clear: Wire) -> Wire:
    """Build one region's prescaler, and return a wire that is set if it would accept this event as a hit."""
    bits = prescale.width
    unit_bits = PRESCALE_UNIT.bit_length()
    stride = circuit.add(f"{name}_stride", Adder(bits + 1, inverse(prescale), PRESCALE_UNIT + 1))
    running = any_bit(circuit, f"{name}_running", [prescale])
    restart = circuit.logic(f"{name}_restart", lambda c, r: c or not r, clear, running)
    keeps_all = bit_slice(stride, bits)
    # A register from 1 to 99 acts as 100, so that the counter cannot run over. Only the lowest bits differ.
    low = circuit.logic(f"{name}_low", lambda every: 0 if every else bit_slice(stride, 0, unit_bits), keeps_all)
    stride = circuit.add(f"{name}_step", Adder(bits + 1, low, bit_slice(stride, unit_bits), unit_bits))
    counter = circuit.logic(f"{name}_first", lambda every: 0 if every else PRESCALE_UNIT, keeps_all)
    accept = circuit.logic(f"{name}_first_accept", lambda r, every: r and every, running, keeps_all)
    return circuit.add(name, Prescaler(bits, hit, selected, stride, restart, counter, accept))


def core_circuit(core: Core, ports: Interface) -> Circuit:
    """Build the core's whole circuit, with an output for each field of the result port and one that marks it valid."""
    circuit = Circuit()
    outputs = circuit.outputs
    event = EventWires(core.form, _add_port_fields(circuit, ports.event))
    registers = _add_port_fields(circuit, ports.registers)
    selected = _build_selection(circuit, core, event, registers["lepton_pt"])
    category = _build_category(circuit, core, event)
    categories = range(len(core.categories))

    region = []  # its two bits, each set if one loss exceeds its threshold
    for i, loss in enumerate(build_losses(circuit, core, event)):
        thresholds = [registers[threshold_name(i, c)] for c in categories]
        threshold = select_word(circuit, f"threshold{i + 1}", category, thresholds)
        with circuit.building(LOSSES):
            terms = add_up_terms(circuit, f"loss{i + 1}", loss, threshold)
            outputs[f"loss{i + 1}"] = sum_to_word(circuit, f"loss{i + 1}", terms, core.loss.max_code)
            region.append(exceeds(circuit, f"margin{i + 1}", terms, threshold, core.loss.bits))

    def hit(r: int, member: Wire) -> Wire:
        """Return a wire that is set if `member` is set and the event lies in region `r`."""
        return circuit.logic(f"hit{r}", lambda m, first, second: m and first + 2 * second == r, member, *region)

    members = {"": selected}  # the events that each set of counts takes, by the suffix of its names
    if len(categories) > 1:
        for c in categories:
            members[f"_c{c}"] = circuit.logic(f"in_c{c}", lambda s, found, c=c: s and found == c, selected, category)
    clear = registers["counter_reset"]
    for suffix, member in members.items():
        for r in range(N_REGIONS):
            count = Count(ports.result["count0"].bits, hit(r, member), clear)
            outputs[f"count{r}{suffix}"] = circuit.add(f"count{r}{suffix}", count)
    would_accept = [
        _build_prescaler(circuit, f"prescaler{r}", hit(r, selected), selected, registers[f"prescale{r}"], clear)
        for r in range(N_REGIONS)
    ]
    outputs["accept"] = circuit.logic("accept", lambda first, second: would_accept[first + 2 * second], *region)
    outputs["region"] = circuit.logic("region", lambda first, second: first + 2 * second, *region)
    outputs |= {"selected": selected, "valid": event.by_name["valid"], "category": category}
    outputs[RUNNING] = circuit.add("running", Input(1, "", flushed=True))
    return circuit
