"""Which tree of a file holds the events, and in which layout."""

from collections.abc import Iterable, Iterator

from cpt_tf.events.columns import REQUIRED_COLUMNS
from cpt_tf.io.containers import File
from cpt_tf.io.containers.friends import JoinedTable, SideBySide
from cpt_tf.io.containers.table import EmptyTable, Table
from cpt_tf.io.layouts.expressions import first_present
from cpt_tf.io.layouts.layout import Layout, built_in_layouts
from cpt_tf.io.layouts.naming import find_groups
from cpt_tf.support.errors import InputError, suggest

# A file with more trees has one for each variation or sample, not for each collection.
MAX_FRIENDS = 30
# With this many of its columns, a table is taken to be in the plain layout.
PLAIN_COLUMNS = 2


class UnknownLayoutError(InputError):
    """No built-in layout fits the file."""


def recognise(file: File, tree: str | None, layout: Layout | None) -> tuple[Table, Layout | None]:
    """The table to read and its layout, which is None for the plain one."""
    if not file.names:
        raise InputError(f"{file.path} holds no tree or RNTuple. Give a file of events.")
    tables: Iterable[Table]
    if layout is None:
        tables = candidates(file, tree)
    else:
        tables = [file.table(tree or _named_tree(file, layout))]
    for table in tables:
        if not table.size and not table.columns:
            return EmptyTable(table.name), None
        if layout is not None:
            table = _with_friends(file, table, layout.friends)
            return _with_truth(file, table, layout), layout
        if sum(column in table.columns for column in REQUIRED_COLUMNS) >= PLAIN_COLUMNS:
            return table, None
        for known in built_in_layouts().values():
            if _fits(known, table):
                return _with_truth(file, table, known), known
    raise UnknownLayoutError(
        f"{file.path} is in no layout that cpt-tf knows. `cpt-tf inspect {file.path}` prints a "
        "starting layout: save it, check it, and pass it with --layout."
    )


def candidates(file: File, tree: str | None) -> Iterator[Table]:
    """The tables that may hold the events.

    That is the tree asked for, or else each with a layout's usual name, or else all side by side.
    """
    usual = ["events", *(name for known in built_in_layouts().values() for name in known.tree)]
    present = [name for name in dict.fromkeys(usual) if name in file.names]
    if tree:
        yield file.table(tree)
    elif present:
        yield from map(file.table, present)
    elif len(file.names) == 1:
        yield file.table(file.names[0])
    else:
        yield _longest_trees(file)


def _longest_trees(file: File) -> Table:
    """The trees with the most entries as one table, if they hold different collections."""
    tables = [file.table(name) for name in file.names[:MAX_FRIENDS]]
    most_entries = max((table.size for table in tables), default=0)
    tables = [table for table in tables if table.size == most_entries]
    groups = [group.name for table in tables for group in find_groups(table.names)]
    are_alternatives = len(set(groups)) < len(groups)  # they repeat a collection
    if len(tables) < 2 or are_alternatives or len(file.names) > MAX_FRIENDS:
        raise InputError(
            f"{file.path} has several trees: {', '.join(file.names[:12])}. "
            f"Name one, as in {file.path}:{file.names[0]}"
        )
    return SideBySide(tables)


def _fits(layout: Layout, table: Table) -> bool:
    """A layout may allow a file without jets, but not one whose jets it cannot find."""
    if not all(first_present(choices, table.columns) for choices in layout.detect):
        return False
    for jets in layout.jets:
        if not jets.optional or first_present(jets.pt, table.columns, jets.prefix[0]):
            return True
    return not any(group.is_measured_jets for group in find_groups(table.names))


def _with_friends(file: File, table: Table, friends: tuple[str, ...]) -> Table:
    others = [file.table(name) for name in friends if name != table.name]
    try:
        return SideBySide([table, *others]) if others else table
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from error


def _named_tree(file: File, layout: Layout) -> str:
    for name in layout.tree:
        if name in file.names:
            return name
    has_trees = any(file.names)
    needs_its_own = has_trees and layout.tree and layout.insists_on("tree")
    if len(file.names) == 1 and not needs_its_own:
        return file.names[0]
    wanted = layout.tree[0] if layout.tree else ""
    cause = f"has no tree '{wanted}'" if wanted else "has several trees"
    raise InputError(
        f"{file.path} {cause}. Set 'tree' in the layout. {suggest(wanted, file.names)}"
    )


def _with_truth(file: File, table: Table, layout: Layout) -> Table:
    if not layout.truth_tree:
        return table
    if layout.truth_tree not in file.names and not layout.insists_on("truth_tree"):
        return table
    friend = file.table(layout.truth_tree)
    key = first_present(layout.event_number, table.columns.keys() & friend.columns.keys())
    if key is None:
        raise InputError(f"{file.path}: both trees need the layout's 'event_number'.")
    return JoinedTable(table, friend, key.branches[0])
