"""Refuses values that would be misread, and names the setting that settles them."""

from dataclasses import replace

import numpy as np

from doubleae_trigger.base import Bools, Floats, InputError, Ints
from doubleae_trigger.events import ADC2021, COUNTS, FIELDS, N_SLOTS, WordFormat, class_code
from doubleae_trigger.events.readers._options import ReadOptions
from doubleae_trigger.events.readers._source import RawBatch, Source

_MAX_PHI = 4 * np.pi
LEAST_MOMENTA = 20  # fewer say little of the unit, since a few events made by hand may have any pT
_SOFT_GEV = 50  # any sample in GeV has a softer object
_COLLISION_GEV = 14_000  # no object of the LHC has more
_MOST_BETWEEN_COLLECTIONS = 400  # as a ratio of their median pT; a TeV jet beside a soft muon stays below it
_LEAST_IN_ANOTHER_UNIT, _STRETCH_EVENTS = 200, 1000  # so many events, among so many in a row, are no chance


def _refuse_first_marked(
    source: Source, raw: RawBatch, start: int, marked: Bools, problem: str, setting: str = "", field: int = 0
) -> None:
    """Raise InputError about the first object or value that is set in `marked`, if there is one.

    `marked` is shaped (events, objects) or (events, objects, fields). With the former, `field` says which field has the
    fault. `start` is the number of the batch's first event. `setting` continues the message with a remedy in
    design.toml, for a source that follows those settings.
    """
    if not marked.any():
        return
    event, slot, *marked_field = (int(index) for index in np.argwhere(marked)[0])
    if marked_field:
        field = marked_field[0]
    code = int(np.broadcast_to(raw.class_codes, raw.particles.shape[:2])[event, slot]) if raw.names else 0
    if code in raw.names:
        name = raw.names[code][field]
    else:
        in_slots = marked.shape[1] == N_SLOTS and not raw.grouped_by_reader
        name = ADC2021.slot_names[slot] if in_slots else f"object {slot}"
        if marked_field:
            name += f" {FIELDS[field]}" if field < len(FIELDS) else f", column {field}"
    if source.follows_settings:
        problem += setting
    raise InputError(f"{source.path}, event {source.in_file(start + event)}, {name}: {problem}")


def check_values(source: Source, raw: RawBatch, start: int) -> None:
    """Refuse a batch with NaN, infinity, a negative pT, a phi beyond 4 pi, or a fraction in hardware units."""
    values = raw.particles
    if values.dtype.kind == "f":
        setting = ', or skip such events with events.not_finite = "skip" in design.toml'
        _refuse_first_marked(source, raw, start, ~np.isfinite(values), "NaN or infinite; pad with zeros", setting)
    if (is_negative := values[..., 0] < 0).any():
        problem = "negative pT; give raw (pT, eta, phi) for each object, not normalised values, and pad with zeros"
        setting = ""
        if raw.names and (is_negative & (raw.class_codes == class_code("met"))).any():
            setting = '. For MET as x and y, set events.met_as = "x-y" in design.toml'
        elif not (raw.names or raw.hardware) and values.min() > -_MAX_PHI:
            setting = ". For another order, set events.columns in design.toml"
        _refuse_first_marked(source, raw, start, is_negative, problem, setting)
    if not raw.hardware:
        problem = "phi is beyond 4 pi; give it in radians"
        setting = ', or set events.pt_unit = "hardware" in design.toml'
        _refuse_first_marked(source, raw, start, np.abs(values[..., 2]) > _MAX_PHI, problem, setting, field=2)
    elif values.dtype.kind == "f":
        problem = "not a whole number, as hardware units are; correct events.pt_unit in design.toml"
        _refuse_first_marked(source, raw, start, (values != np.rint(values))[..., : len(FIELDS)], problem)


def layout_shape_advice(form: WordFormat) -> str:
    """Say, for an error message, what an array must hold for a layout with collections or words of its own."""
    order = ", ".join(f"{c.size} {c.name}" for c in form.layout)
    columns = "pT, eta, phi and the further words" if form.has_further_words else "pT, eta and phi"
    return f"give numbers shaped (N, {form.n_slots}, {form.n_fields}): {order}, each with {columns}"


def check_further_words(source: Source, raw: RawBatch, start: int, form: WordFormat) -> None:
    """Refuse a batch that lacks the layout's further words, or has a value that a word of whole numbers cannot hold.

    A value in a column that its collection does not have is refused too, since it is a sign of a class column.
    """
    if raw.particles.shape[-1] < form.n_fields:
        if lacking := [c for c in form.layout if c.further and c.name in raw.kinds()]:
            raise InputError(
                f"{source.path} lacks the {lacking[0].further[0].name} of each {lacking[0].name}; "
                f"{layout_shape_advice(form)}, or a branch for each field"
            )
        return
    for collection in form.layout:
        is_member = raw.has_objects(collection.name)
        for field in range(len(FIELDS), form.n_fields):
            values = raw.particles[..., field]
            word = collection.format_of(field)
            if not word.bits:
                problem = f"'{collection.name}' has no such word, so this must be 0; {layout_shape_advice(form)}"
            elif not collection.further[field - len(FIELDS)].lsb:
                problem = (
                    f"the {collection.field_names[field]} of '{collection.name}' takes whole numbers from "
                    f"{word.min_code} to {word.max_code}; in words.collections, raise its bits, set signed = true, "
                    "or give it an lsb"
                )
            else:
                continue
            fits = (values == np.rint(values)) & (values >= word.min_code) & (values <= word.max_code)
            _refuse_first_marked(source, raw, start, is_member & ~fits, problem, field=field)


def needs_regrouping(source: Source, raw: RawBatch, start: int, options: ReadOptions) -> bool:
    """Say whether the objects must be regrouped by class, since they may lie outside ADC2021's slots.

    Raise InputError if the class column has an unknown class or a second MET, or contradicts fixed slots.
    """
    if raw.classes is None or raw.grouped_by_reader:
        return raw.grouped_by_reader
    filled = raw.particles[..., 0] > 0
    in_slots = raw.classes.shape[-1] == N_SLOTS
    if in_slots:
        misplaced = filled & (raw.classes != ADC2021.classes)
        if not misplaced.any():
            return False
    problem = "the fourth column is not a class (1 MET, 2 electron, 3 muon, 4 jet); correct it or leave it out"
    _refuse_first_marked(source, raw, start, filled & ~raw.has_objects(*raw.known_kinds), problem)
    if in_slots and options.slots == "fixed":
        remedy = 'set events.slots = "by-class" in design.toml if the class column is right'
        _refuse_first_marked(source, raw, start, misplaced, f"another class of object is in this slot; {remedy}")
    mets = raw.has_objects("met")
    _refuse_first_marked(source, raw, start, mets & (mets.cumsum(axis=1) > 1), "a second MET; keep one for each event")
    return True


def check_met(source: Source, first: RawBatch) -> None:
    """Refuse a first batch whose MET has an eta, the only sign that an array's slots or columns are out of order."""
    if source.follows_settings:
        remedy = "state that with events.slot_order or events.columns in design.toml"
    else:
        remedy = "give (pT, eta, phi) in the order of the slots"
    problem = (
        f"MET has an eta, so the array seems to be in another order; {remedy}, "
        "or set events.met_has_eta = true if the order is right"
    )
    eta = first.particles[..., 1]
    _refuse_first_marked(source, first, 0, first.has_objects("met") & np.isfinite(eta) & (eta != 0), problem)


def _mev_remedy(source: Source) -> str:
    if source.follows_settings:
        return 'set events.pt_unit to "MeV" or "GeV" in design.toml'
    return 'give GeV; if it is, set events.pt_unit to "GeV" in design.toml'


def _in_another_unit(raw: RawBatch, unit: str) -> Ints:
    """List the events that seem to be in MeV or, if the batch was converted from that `unit`, to have been in GeV."""
    kinds = [kind for kind in raw.known_kinds if kind not in COUNTS]
    pt = raw.particles[..., 0]
    if unit == "MeV":
        hardest = np.where(raw.has_objects(*kinds), pt, 0).max(axis=1)
        return np.flatnonzero((hardest > 0) & (hardest < 0.5))
    rows = np.unique(np.flatnonzero(pt >= 1000) // pt.shape[1])  # Hardly any event needs a closer look.
    classes = raw.classes if raw.classes is None or raw.classes.ndim == 1 else raw.classes[rows]
    has_pt = replace(raw, particles=raw.particles[rows], classes=classes).has_objects(*kinds)
    hardest, softest = np.where(has_pt, pt[rows], 0).max(axis=1), np.where(has_pt, pt[rows], np.inf).min(axis=1)
    is_impossible = (hardest > _COLLISION_GEV) | ((softest >= 1000) & (has_pt.sum(axis=1) >= 4))
    return rows.compress(is_impossible & (softest >= 500) & (softest <= 200_000))


def check_batch_unit(source: Source, raw: RawBatch, start: int, unit: str) -> int:
    """Refuse a batch in which many events seem to be in another unit than events.pt_unit, and else count those few."""
    if unit not in ("auto", "MeV") or (unit == "auto" and raw.particles.max(initial=0) < 1000):
        return 0
    odd = _in_another_unit(raw, unit)
    is_dense = odd[_LEAST_IN_ANOTHER_UNIT:] - odd[:-_LEAST_IN_ANOTHER_UNIT] < _STRETCH_EVENTS
    if not is_dense.any():
        return len(odd) if unit == "auto" else 0
    problem = f"pT looks like MeV (up to {raw.particles[odd, :, 0].max():g}); {_mev_remedy(source)}"
    if unit == "MeV":
        problem = 'the unit of pT looks wrong, as if in GeV already; set events.pt_unit = "GeV" in design.toml'
    raise InputError(
        f"{source.path}, event {source.in_file(start + int(odd[is_dense.argmax()]))} and many after it: {problem}. "
        "If only a part of the events has that unit, convert that part"
    )


def check_one_unit(source: Source, raw: RawBatch) -> None:
    """Refuse a batch in which one collection is in MeV and another in GeV, as their typical pT shows."""
    momenta = {kind: raw.particles[..., 0][raw.has_objects(kind)] for kind in raw.known_kinds if kind not in COUNTS}
    medians = sorted((np.median(pt), kind) for kind, pt in momenta.items() if len(pt) >= LEAST_MOMENTA and kind != "ht")
    if medians and medians[-1][0] > _MOST_BETWEEN_COLLECTIONS * medians[0][0]:
        raise InputError(
            f"{source.path}: the pT of '{medians[-1][1]}' looks like MeV, and that of '{medians[0][1]}' like GeV; "
            'save them in one unit, or set events.pt_unit = "GeV" in design.toml if they are'
        )


def check_pt_unit(source: Source, pt: Floats) -> None:
    """Refuse pT values that were taken as GeV, but look like MeV or like normalised inputs."""
    path = source.path
    is_hard_for_gev = pt.min() > _SOFT_GEV or (np.median(pt) > 500 and pt.max() > _COLLISION_GEV)
    is_soft_mev = len(pt) >= LEAST_MOMENTA and is_hard_for_gev and pt.max() > _COLLISION_GEV / 2
    if np.mean(pt >= 1000) > 0.9 or is_soft_mev:
        raise InputError(f"{path}: pT looks like MeV (median {np.median(pt):g}); {_mev_remedy(source)}")
    if np.mean(pt <= 1) > 0.9 or (pt.size > 10 and pt.max() < 8):
        raise InputError(
            f"{path}: pT looks already normalised (median {np.median(pt):g}, largest {pt.max():g}); "
            'give raw pT, or set events.pt_unit = "GeV" in design.toml if it is raw'
        )


def check_mev(source: Source, pt: Floats) -> None:
    """Refuse pT values that were converted from MeV to GeV, and are now so small that they must have been in GeV."""
    if np.mean(pt <= 1) > 0.9:
        raise InputError(
            f"{source.path}: the unit of pT looks wrong. As MeV its median would be {np.median(pt):.2g} GeV, so it "
            'seems to be in GeV already; set events.pt_unit = "GeV" in design.toml'
        )
