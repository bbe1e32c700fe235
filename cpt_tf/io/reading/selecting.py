"""From decoded events to those that a model sees: cuts, overlap removal, balance and matching."""

from collections.abc import Callable
from dataclasses import replace

import awkward as ak

from cpt_tf.events.cleaning import overlapping, without_crowds
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import MAX_OBJECTS, MAX_OBJECTS_BEFORE_CUTS
from cpt_tf.events.matching import has_daughters, match_daughters
from cpt_tf.events.selection import Selection


def selected(
    events: Events,
    selection: Selection | None,
    *,
    overlap: float,
    add_met: Callable[[ak.Array], ak.Array] | None,
    where: str,
) -> Events:
    """Apply the cuts and remove overlaps.

    Args:
        overlap: the ΔR within which a jet gives way to a lepton or photon, or 0 for none.
        add_met: rebuilds the missing momentum, for a file that has none.
        where: begins a warning.
    """
    events = without_crowds(events, MAX_OBJECTS_BEFORE_CUTS, where)
    if selection is not None:
        # Jets are cut last: soft and forward ones still help to balance the event.
        events = selection.apply(events.indexed(), jets=False)
    if overlap:
        events = events.keep_objects(~overlapping(events.objects, overlap))
    if add_met is not None:
        events = replace(events, objects=add_met(events.objects))
    if selection is not None:
        events = selection.apply(events)
    return without_crowds(events, MAX_OBJECTS, where)


def matched(events: Events) -> Events:
    """Label the objects by the true daughters near them, unless the file has labelled them."""
    objects = events.objects
    lacking = []
    if has_daughters(events) and "role" not in objects.fields:
        lacking += ["parent", "role"]
    if events.resonances is not None and "resonance" not in objects.fields:
        lacking.append("resonance")
    if not lacking or events.truth is None:
        return events
    labelled = match_daughters(events, keep_parents=True).objects
    for name in lacking:
        objects = ak.with_field(objects, labelled[name], name)
    return replace(events, objects=objects)
