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
from cpt_tf.io.containers.remote import PathOrAddress
from cpt_tf.io.layouts.recognise import UnknownLayoutError, candidates
from cpt_tf.io.reading.collections import Description
from cpt_tf.io.reading.event_file import ReadOptions, Source, open_source
from cpt_tf.io.reading.trial import objects_per_event, tried_guess
from cpt_tf.io.reading.variations import ALL, Variations
from cpt_tf.support.errors import InputError

_DECAYS = {HADRONIC: "jets", 11: "e", 13: "μ", TAU: "τ", 22: "photons"}
_BOSONS = {23: "Z", 24: "W", 25: "H"}
_LARGE_JET_PT = 200  # GeV
_SHOWN_CHANNELS = 10
_LABEL_WIDTH = 13
_TEXT_WIDTH = 86


def describe_file(path: PathOrAddress, tree: str | None, options: ReadOptions) -> str:
    options = replace(options, usual_selection=Selection(large_jet_pt=_LARGE_JET_PT))
    try:
        with open_source(path, tree, options) as source:
            return describe(source)
    except UnknownLayoutError:
        with open_file(path) as file:
            table = next(candidates(file, tree))
            try:
                return tried_guess(file, table, options)
            except InputError as error:
                cause = str(error).removeprefix(f"{path}: ")
                raise InputError(f"{path}: {cause}") from error


def describe(source: Source) -> str:
    lines = [
        ("file", f"{source.path}:{source.table.name}".rstrip(":")),
        ("layout", source.decoder.name),
        ("events", f"{len(source):,}"),
        ("units", source.units),
        *source.describe(),
    ]
    if not source.has_met:
        lines.append(("met", "rebuilt from the objects"))
    lines.append(("selection", "none" if source.selection is None else str(source.selection)))
    events = next(source.chunks())
    lines += _variations(source)
    if len(events):
        sample = f"in the first {len(events):,}" if len(events) < len(source) else "in all"
        lines += [
            ("per event", f"{events.counts.mean():.2f} objects, at most {events.counts.max()}"),
            ("", objects_per_event(events)),
            ("invalid", f"{np.sum(~events.valid):,} events {sample}"),
            ("negative", f"{np.sum(events.weight < 0):,} weights {sample}"),
            *_true_tops(events),
            *_matched_objects(events),
            *_true_bosons(events),
        ]
    return "\n".join(f"{label:<{_LABEL_WIDTH}} {text}" for label, text in lines)


def _variations(source: Source) -> Description:
    variations = Variations(source)
    if not variations.names:
        return []
    names = variations.chosen([ALL])
    text = f"{len(names)}: {' '.join(names)}"
    first, *others = textwrap.wrap(
        text, _TEXT_WIDTH, break_on_hyphens=False, break_long_words=False
    )
    return [("variations", first), *(("", line) for line in others)]


def _true_tops(events: Events) -> Description:
    tops = events.truth
    if tops is None:
        hint = ", but their jets are labelled, which `train` and `evaluate` can use"
        return [("true tops", f"none{hint}" if events.has_roles else "none")]
    counts = sorted(Counter(lengths(tops).tolist()).items())
    lines = [("true tops", ", ".join(f"{count} in {size:,} events" for count, size in counts))]
    if not len(flat(tops["pt"])):
        return lines
    if "sign" in tops.fields:
        signs = flat(tops["sign"])
        lines.append(("signs", _shares({"top": signs > 0, "antitop": signs < 0})))
    if has_daughters(events):
        roles = [role for role in DAUGHTERS if f"{role}_phi" in tops.fields]
        is_known = {role: np.isfinite(flat(tops[f"{role}_phi"])) for role in roles}
        lines.append(("daughters", f"known for {_shares(is_known)}"))
    if "decay" in tops.fields:
        channels = Counter(map(_channel, tops["decay"].to_list())).most_common(_SHOWN_CHANNELS)
        shares = (f"{count / len(tops):.1%} {channel}" for channel, count in channels)
        lines.append(("channels", ", ".join(shares)))
    return lines


def _channel(decays: list[int]) -> str:
    names = [_DECAYS.get(decay, "unknown") for decay in sorted(decays, reverse=True)]
    return " + ".join(names) or "no top"


def _matched_objects(events: Events) -> Description:
    """The shares of visible daughters that have their object, and of events that have them all."""
    if not {"parent", "role"} <= set(events.objects.fields):
        return []
    parent = flat(events.objects["parent"])
    role = flat(events.objects["role"])
    tops = events.truth
    if tops is None or "decay" not in tops.fields:
        means = (
            f"{np.sum(role == code) / len(events):.2f} {name}"
            for code, name in enumerate(DAUGHTERS)
        )
        return [("matched", f"per event, {', '.join(means)}")]

    most_tops = max(lengths(tops).max(), parent.max(initial=0) + 1)
    decay = padded(tops["decay"], most_tops, UNKNOWN)
    is_known = decay != UNKNOWN
    is_hadronic = decay == HADRONIC
    if not is_known.any():
        return []
    event = np.repeat(np.arange(len(events)), events.counts)
    has_role = (role >= 0) & (parent >= 0)
    is_matched = np.zeros((len(DAUGHTERS), *decay.shape), bool)
    is_matched[role[has_role], event[has_role], parent[has_role]] = True
    has_b, has_down, has_up = is_matched
    is_incomplete = is_known & ~(has_b & has_down & (has_up | ~is_hadronic))
    shares = {
        "b quarks": has_b[is_known],
        "quarks from W": np.concatenate([has_down[is_hadronic], has_up[is_hadronic]]),
        "charged leptons": has_down[is_known & ~is_hadronic],
        "whole events": ~is_incomplete.any(axis=1)[is_known.any(axis=1)],
    }
    return [("matched", _shares(shares))]


def _true_bosons(events: Events) -> Description:
    bosons = events.resonances
    if bosons is None or "pdg_id" not in bosons.fields:
        return []
    counts = Counter(np.abs(flat(bosons["pdg_id"])).tolist())
    parts = [f"{counts[code] / len(events):.2f} {_BOSONS.get(code, code)}" for code in counts]
    if "resonance" in events.objects.fields:
        objects = np.sum(flat(events.objects["resonance"]) >= 0)
        parts.append(f"with {objects / len(events):.2f} matched objects")
    return [("true bosons", f"per event, {', '.join(parts)}")]


def _shares(flags: dict[str, np.ndarray]) -> str:
    """How often each of these is true. An empty one is left out."""
    return ", ".join(f"{values.mean():.1%} {name}" for name, values in flags.items() if values.size)
