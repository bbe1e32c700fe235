"""What `cpt-tf inspect` prints: the reader's choices for a file, or a layout to start from."""

import textwrap
from collections import Counter
from dataclasses import replace

import numpy as np

from cpt_tf.events.arrays import flat, lengths, padded
from cpt_tf.events.container import Events
from cpt_tf.events.kinds import HADRONIC, TAU, UNKNOWN
from cpt_tf.events.matching import has_daughters
from cpt_tf.events.selection import Selection
from cpt_tf.events.topology import DAUGHTERS
from cpt_tf.io.containers import open_file
from cpt_tf.io.containers.remote import Place
from cpt_tf.io.layouts.recognise import UnknownLayoutError, candidates
from cpt_tf.io.reading.event_file import ReadOptions, Source, open_source
from cpt_tf.io.reading.trial import objects_per_event, tried_guess
from cpt_tf.io.reading.variations import ALL, Variations
from cpt_tf.support.errors import InputError

_DECAYS = {HADRONIC: "jets", 11: "e", 13: "μ", TAU: "τ", 22: "photons"}
_BOSONS = {23: "Z", 24: "W", 25: "H"}


def describe_file(path: Place, tree: str | None, options: ReadOptions) -> str:
    options = replace(options, usual_selection=Selection(large_jet_pt=200))
    try:
        with open_source(path, tree, options) as source:
            return describe(source)
    except UnknownLayoutError:
        with open_file(path) as file:
            table = next(candidates(file, tree))
            try:
                return tried_guess(file, table, options)
            except InputError as error:
                raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error


def describe(source: Source) -> str:
    events = source.read(*source.ranges()[0])
    cuts = source.selection
    rows = [
        ("file", f"{source.path}:{source.table.name}".rstrip(":")),
        ("layout", source.decoder.name),
        ("events", f"{len(source):,}"),
        ("units", source.units),
        *source.describe(),
        *([] if source.has_met else [("met", "rebuilt from the objects")]),
        ("selection", "none" if cuts is None else str(cuts)),
    ]
    if (variations := Variations(source)).names:
        names = variations.chosen([ALL])
        lines = textwrap.wrap(
            f"{len(names)}: {' '.join(names)}", 86, break_on_hyphens=False, break_long_words=False
        )
        rows += [("" if place else "variations", line) for place, line in enumerate(lines)]
    if len(events):
        sample = f"in the first {len(events):,}" if len(events) < len(source) else "in all"
        rows += [
            ("per event", f"{events.counts.mean():.2f} objects, at most {events.counts.max()}"),
            ("", objects_per_event(events)),
            ("invalid", f"{np.sum(~events.valid):,} events {sample}"),
            ("negative", f"{np.sum(events.weight < 0):,} weights {sample}"),
            *_truth_rows(events),
            *_matched_rows(events),
            *_boson_rows(events),
        ]
    return "\n".join(f"{label:<13} {text}" for label, text in rows)


def _truth_rows(events: Events) -> list[tuple[str, str]]:
    if (tops := events.truth) is None:
        hint = ", but their jets are labelled, which `train` and `evaluate` can use"
        return [("true tops", f"none{hint}" if events.has_roles else "none")]
    counts = sorted(Counter(lengths(tops).tolist()).items())
    rows = [("true tops", ", ".join(f"{count} in {size:,} events" for count, size in counts))]
    if not len(flat(tops["pt"])):
        return rows
    if "sign" in tops.fields:
        signs = flat(tops["sign"])
        rows.append(("signs", _shares({"top": signs > 0, "antitop": signs < 0})))
    if has_daughters(events):
        fields = {name: f"{name}_phi" for name in DAUGHTERS if f"{name}_phi" in tops.fields}
        known = {name: np.isfinite(flat(tops[field])) for name, field in fields.items()}
        rows.append(("daughters", f"known for {_shares(known)}"))
    if "decay" in tops.fields:
        channels = Counter(
            " + ".join(_DECAYS.get(code, "unknown") for code in sorted(codes, reverse=True))
            for codes in tops["decay"].to_list()
        )
        shares = (f"{n / len(tops):.1%} {name or 'no top'}" for name, n in channels.most_common(10))
        rows.append(("channels", ", ".join(shares)))
    return rows


def _matched_rows(events: Events) -> list[tuple[str, str]]:
    """The shares of visible daughters that have their object, and of events that have them all."""
    if not {"parent", "role"} <= set(events.objects.fields):
        return []
    parent, role = (flat(events.objects[name]) for name in ("parent", "role"))
    tops = events.truth
    if tops is None or "decay" not in tops.fields:
        means = (f"{np.sum(role == i) / len(events):.2f} {n}" for i, n in enumerate(DAUGHTERS))
        return [("matched", f"per event, {', '.join(means)}")]
    width = max(lengths(tops).max(), parent.max(initial=0) + 1)
    decay, event = padded(tops["decay"], width, UNKNOWN), np.repeat(range(len(tops)), events.counts)
    found, placed = np.zeros((*decay.shape, len(DAUGHTERS)), bool), (role >= 0) & (parent >= 0)
    found[event[placed], parent[placed], role[placed]] = True
    is_known, is_hadronic = decay != UNKNOWN, decay == HADRONIC
    lacks = is_known & ~(found[..., 0] & found[..., 1] & (found[..., 2] | ~is_hadronic))
    shares = {
        "b quarks": found[is_known, 0],
        "quarks from W": found[is_hadronic, 1:],
        "charged leptons": found[is_known & ~is_hadronic, 1],
        "whole events": ~lacks.any(1)[is_known.any(1)],
    }
    return [("matched", _shares(shares))] if is_known.any() else []


def _boson_rows(events: Events) -> list[tuple[str, str]]:
    if (bosons := events.resonances) is None or "pdg_id" not in bosons.fields:
        return []
    counts = Counter(np.abs(flat(bosons["pdg_id"])).tolist())
    parts = [f"{n / len(events):.2f} {_BOSONS.get(code, code)}" for code, n in counts.items()]
    if "resonance" in events.objects.fields:
        objects = np.sum(flat(events.objects["resonance"]) >= 0)
        parts.append(f"with {objects / len(events):.2f} matched objects")
    return [("true bosons", f"per event, {', '.join(parts)}")]


def _shares(passes: dict[str, np.ndarray]) -> str:
    return ", ".join(f"{x.mean():.1%} {name}" for name, x in passes.items() if x.size)
