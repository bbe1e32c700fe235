"""Which tree of a file holds the events, and in which layout."""

from collections.abc import Iterator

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


class UnknownLayoutError(InputError):
    """No built-in layout fits the file."""


def recognise(file: File, tree: str | None, layout: Layout | None) -> tuple[Table, Layout | None]:
    """The table to read and its layout, which is None for the plain one."""
    if not file.names:
        raise InputError(f"{file.path} holds no tree or RNTuple. Give a file of events.")
    tables = [file.table(tree or _named_tree(file, layout))] if layout else candidates(file, tree)
    for table in tables:
        if not table.size and not table.columns:
            return EmptyTable(table.name), None
        if layout is not None:
            return _with_truth(file, _with_friends(file, table, layout.friends), layout), layout
        if len(set(REQUIRED_COLUMNS) & set(table.columns)) >= 2:
            return table, None
        for known in built_in_layouts().values():
            if _fits(known, table):
                return _with_truth(file, table, known), known
    raise UnknownLayoutError(
        f"{file.path} is in no layout that cpt-tf knows. `cpt-tf inspect {file.path}` prints a "
        "starting layout: save it, check it, and pass it with --layout."
    )


def candidates(file: File, tree: str | None) -> Iterator[Table]:
    """The tree asked for, else those with a layout's usual name, else all that there are."""
    usual = ["events", *(name for known in built_in_layouts().values() for name in known.tree)]
    names = [name for name in dict.fromkeys(usual) if name in file.names]
    if tree or names or len(file.names) == 1:
        yield from map(file.table, [tree] if tree else names or file.names)
        return
    tables = [file.table(name) for name in file.names[:MAX_FRIENDS]]
    tables = [table for table in tables if table.size == max(other.size for other in tables)]
    groups = [group.name for table in tables for group in find_groups(table.names)]
    # Trees that repeat a collection are alternatives.
    if len(tables) < 2 or len(set(groups)) < len(groups) or len(file.names) > MAX_FRIENDS:
        raise InputError(
            f"{file.path} has several trees: {', '.join(file.names[:12])}. "
            f"Name one, as in {file.path}:{file.names[0]}"
        )
    yield SideBySide(tables)


def _fits(layout: Layout, table: Table) -> bool:
    """A layout may allow a file without jets, but not one whose jets it cannot find."""
    if not all(first_present(choices, table.columns) for choices in layout.detect):
        return False
    if any(not j.optional or first_present(j.pt, table.columns, j.prefix[0]) for j in layout.jets):
        return True
    return not any(g.section == "jets" and not g.is_generated for g in find_groups(table.names))


def _with_friends(file: File, table: Table, friends: tuple[str, ...]) -> Table:
    others = [file.table(name) for name in friends if name != table.name]
    try:
        return SideBySide([table, *others]) if others else table
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from error


def _named_tree(file: File, layout: Layout) -> str:
    if found := [name for name in layout.tree if name in file.names]:
        return found[0]
    if len(file.names) == 1 and not (layout.tree and layout.insists_on("tree") and file.names[0]):
        return file.names[0]
    wanted = layout.tree[0] if layout.tree else ""
    cause = f"has no tree '{wanted}'" if wanted else "has several trees"
    raise InputError(
        f"{file.path} {cause}. Set 'tree' in the layout. {suggest(wanted, file.names)}"
    )


def _with_truth(file: File, table: Table, layout: Layout) -> Table:
    if layout.truth_tree and (layout.truth_tree in file.names or layout.insists_on("truth_tree")):
        friend = file.table(layout.truth_tree)
        key = first_present(layout.event_number, table.columns.keys() & friend.columns.keys())
        if key is None:
            raise InputError(f"{file.path}: both trees need the layout's 'event_number'.")
        return JoinedTable(table, friend, key.branches[0])
    return table
