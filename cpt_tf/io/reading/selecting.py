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
    overlap: float,
    add_met: Callable[[ak.Array], ak.Array] | None,
    where: str,
) -> Events:
    """`add_met` is for a file that has no missing momentum, and `where` begins a warning."""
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
    """With those labels of objects that the true daughters give, and the file did not."""
    objects = events.objects
    lacking = ["parent", "role"] if has_daughters(events) and "role" not in objects.fields else []
    if events.resonances is not None and "resonance" not in objects.fields:
        lacking.append("resonance")
    if not lacking or events.truth is None:
        return events
    labelled = match_daughters(events, keep_parents=True).objects
    for name in lacking:
        objects = ak.with_field(objects, labelled[name], name)
    return replace(events, objects=objects)
