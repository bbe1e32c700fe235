"""A guessed layout, tried on its file before it is shown."""

from dataclasses import replace

from cpt_tf.events.container import Events
from cpt_tf.events.kinds import Kind
from cpt_tf.io.containers import File
from cpt_tf.io.containers.remote import RemoteError
from cpt_tf.io.containers.table import Table
from cpt_tf.io.layouts.guess import guessed_keys, listed
from cpt_tf.io.layouts.layout import Layout
from cpt_tf.io.reading.event_file import ReadOptions, Source
from cpt_tf.support.errors import InputError
from cpt_tf.support.schema import parse
from cpt_tf.support.yaml_files import parse_yaml

_ESSENTIAL = ("tree", "friends", "units", "jets")
_HEADER = """\
# No built-in layout fits, so this one is guessed from the names of the branches.
# Save it, check every line (docs/layouts.md), and pass it with --layout."""
_ADVICE = "Write a layout (docs/layouts.md), and pass it with --layout."


def tried_guess(file: File, table: Table, options: ReadOptions) -> str:
    """YAML that reads the file, with what comes of it. A part that is refused is commented out."""
    keys = guessed_keys(table)
    if "jets" not in keys:
        raise InputError(
            f"no built-in layout fits, and no branches look like jets. {_ADVICE} "
            f"It has: {listed(table.names)}."
        )
    try:
        source, events = _read(file, keys, options)
    except RemoteError:
        raise
    except InputError:
        keys = _without_refused(file, keys, options)
        source, events = _read(file, keys, options)
    notes = [f"Per event, it gives {objects_per_event(events)}."] if len(events) else []
    notes += [f"Warning: {warning}" for warning in source.warnings]
    return "\n".join([_HEADER, *map(_comment, notes), "format_version: 1", *keys.values()])


def objects_per_event(events: Events) -> str:
    means = {kind.name.lower().replace("_", " "): events.count(kind).mean() for kind in Kind}
    return ", ".join(f"{mean:.2f} {name}" for name, mean in means.items())


def _without_refused(file: File, keys: dict[str, str], options: ReadOptions) -> dict[str, str]:
    """Add the keys to the essential ones in turn, and comment out each that the reader refuses."""
    accepted = {key: text for key, text in keys.items() if key in _ESSENTIAL}
    cause = _refusal(file, accepted, options)
    if cause:
        raise InputError(f"no built-in layout fits, and the guessed one fails: {cause} {_ADVICE}")
    for key, text in keys.items():
        cause = _refusal(file, accepted | {key: text}, options)
        accepted[key] = _comment(f"Left out, since {cause}\n{text}") if cause else text
    return {key: accepted[key] for key in keys}


def _refusal(file: File, keys: dict[str, str], options: ReadOptions) -> str | None:
    """Why the file cannot be read with these keys, or None if it can."""
    try:
        _read(file, keys, options)
    except RemoteError:
        raise
    except InputError as error:
        return str(error).removeprefix(f"{file.path}: ")
    return None


def _read(file: File, keys: dict[str, str], options: ReadOptions) -> tuple[Source, Events]:
    layout = parse(Layout, parse_yaml("\n".join(keys.values())))
    source = Source(file, tree=None, layout=layout, options=replace(options, layout=None))
    return source, next(source.chunks())


def _comment(text: str) -> str:
    """A branch's name may hold characters that YAML refuses even here."""
    lines = ("".join(filter(str.isprintable, line)) for line in text.splitlines())
    return "\n".join(f"# {line}" for line in lines)
