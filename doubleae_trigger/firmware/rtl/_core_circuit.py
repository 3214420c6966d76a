"""The whole core as a circuit: beside the losses, the selection, the category, the regions and the prescalers."""

from collections.abc import Mapping, Sequence

from doubleae_trigger.events import Comparisons
from doubleae_trigger.firmware.rtl._arithmetic import Value, exceeds, gathered, greater, total, word_of
from doubleae_trigger.firmware.rtl._circuit import (
    LUT_INPUTS,
    Adder,
    Bits,
    Circuit,
    Count,
    Input,
    Prescaler,
    Wire,
    inverse,
    part,
)
from doubleae_trigger.firmware.rtl._logic import above, any_bit, indexed, ones
from doubleae_trigger.firmware.rtl._loss_circuit import losses
from doubleae_trigger.firmware.rtl._summary_circuit import comparison_flags, pt_words
from doubleae_trigger.model import N_REGIONS, PRESCALE_UNIT, Core, Interface, Port, threshold_name

RUNNING = "result_out_ap_vld"


def _fields(circuit: Circuit, port: Port) -> dict[str, Bits]:
    return {f.name: circuit.add(f.name, Input(f.bits, port.name, f.low, f.name == "valid")) for f in port.fields}


def _at_least(circuit: Circuit, name: str, pts: Sequence[Bits], of: Comparisons, counts: Sequence[int]) -> list[Wire]:
    """For each count, whether that many of the comparisons hold."""
    flags = comparison_flags(circuit, pts, of)
    if len(flags) <= LUT_INPUTS:
        return [circuit.logic(name, lambda *each, count=count: sum(each) >= count, *flags) for count in counts]
    found = word_of(circuit, name, total(map(Value.of, ones(circuit, name, flags))), len(flags))
    return [above(circuit, name, found, count - 1) for count in counts]


def _selected(circuit: Circuit, core: Core, pts: Sequence[Bits], valid: Wire, least: Bits) -> Wire:
    misses = [greater(circuit, "too_soft", least, pts[slot]) for slot in core.form.lepton_slots]
    misses = misses or [any_bit(circuit, "too_soft", [least])]
    passes = any_bit(circuit, "preselected", [inverse(m) if isinstance(m, Bits) else 1 - m for m in misses])
    conditions = core.menu.conditions(core.form) if core.menu.veto else ()
    taken = any_bit(circuit, "taken", [_at_least(circuit, "seed", pts, each, [n])[0] for each, n in conditions])
    comparisons = core.menu.filled(core.form)
    filled = any_bit(circuit, "filled", comparison_flags(circuit, pts, comparisons)) if comparisons else 1
    return circuit.logic("selected", lambda v, p, f, t: v and p and f and not t, valid, passes, filled, taken)


def _category(circuit: Circuit, core: Core, pts: Sequence[Bits], event: Mapping[str, Bits]) -> Wire:
    places: list[list[Wire]] = []
    for count in core.categories.counts:
        places.append(ones(circuit, "range", _at_least(circuit, "edge", pts, *count.counted(core.form))))
    if core.categories.lepton_flavour:
        places.append([greater(circuit, "muon_leads", event["muon1_pt"], event["electron1_pt"])])
    category: Wire = 0
    for size, words in zip(core.categories.shape, places, strict=True):
        place = word_of(circuit, "range", total(map(Value.of, words)), size - 1)
        category = circuit.logic(
            "category", lambda c, p, n=size: min(c * n + p, len(core.categories) - 1), category, place
        )
    return category


def _prescaler(circuit: Circuit, name: str, hit: Wire, selected: Wire, prescale: Bits, clear: Wire) -> Wire:
    bits, unit_bits = prescale.width, PRESCALE_UNIT.bit_length()
    stride = circuit.add(f"{name}_stride", Adder(bits + 1, inverse(prescale), PRESCALE_UNIT + 1))
    running = any_bit(circuit, f"{name}_running", [prescale])
    restart = circuit.logic(f"{name}_restart", lambda c, r: c or not r, clear, running)
    keeps_all = part(stride, bits)
    # A register from 1 to 99 acts as 100, so that the counter cannot run over. Only the lowest bits differ.
    low = circuit.logic(f"{name}_low", lambda every: 0 if every else part(stride, 0, unit_bits), keeps_all)
    stride = circuit.add(f"{name}_step", Adder(bits + 1, low, part(stride, unit_bits), unit_bits))
    counter = circuit.logic(f"{name}_first", lambda every: 0 if every else PRESCALE_UNIT, keeps_all)
    accept = circuit.logic(f"{name}_first_accept", lambda r, every: r and every, running, keeps_all)
    return circuit.add(name, Prescaler(bits, hit, selected, stride, restart, counter, accept))


def core_circuit(core: Core, ports: Interface) -> Circuit:
    circuit = Circuit()
    event, registers = _fields(circuit, ports.event), _fields(circuit, ports.registers)
    pts = pt_words(core.form, event)
    selected = _selected(circuit, core, pts, event["valid"], registers["lepton_pt"])
    category, categories = _category(circuit, core, pts, event), range(len(core.categories))
    outputs, clear, region = circuit.outputs, registers["counter_reset"], []
    for i, loss in enumerate(losses(circuit, core, event)):
        threshold = indexed(
            circuit, f"threshold{i + 1}", category, [registers[threshold_name(i, c)] for c in categories]
        )
        terms = gathered(circuit, f"loss{i + 1}", loss, threshold)
        outputs[f"loss{i + 1}"] = word_of(circuit, f"loss{i + 1}", terms, core.loss.max_code)
        region.append(exceeds(circuit, f"margin{i + 1}", terms, threshold, core.loss.bits))

    def hit(r: int, member: Wire) -> Wire:
        return circuit.logic(f"hit{r}", lambda m, first, second: m and first + 2 * second == r, member, *region)

    members = {"": selected} | {
        f"_c{c}": circuit.logic(f"in_c{c}", lambda s, found, c=c: s and found == c, selected, category)
        for c in categories
        if len(categories) > 1
    }
    for suffix, member in members.items():
        for r in range(N_REGIONS):
            count = Count(ports.result["count0"].bits, hit(r, member), clear)
            outputs[f"count{r}{suffix}"] = circuit.add(f"count{r}{suffix}", count)
    due = [
        _prescaler(circuit, f"prescaler{r}", hit(r, selected), selected, registers[f"prescale{r}"], clear)
        for r in range(N_REGIONS)
    ]
    outputs["accept"] = circuit.logic("accept", lambda first, second: due[first + 2 * second], *region)
    outputs["region"] = circuit.logic("region", lambda first, second: first + 2 * second, *region)
    outputs |= {"selected": selected, "valid": event["valid"], "category": category}
    outputs[RUNNING] = circuit.add("running", Input(1, "", flushed=True))
    return circuit
