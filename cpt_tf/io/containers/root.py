"""ROOT's TTrees and RNTuples as tables."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import awkward as ak

from cpt_tf.io.containers.table import Table, flat_aliases
from cpt_tf.support.errors import InputError

if TYPE_CHECKING:
    from uproot import TBranch, TTree
    from uproot.behaviors.RNTuple import RNTuple

_VECTOR_CLASS = re.compile(r"LorentzVector|TVector[23]")


class TreeColumn(NamedTuple):
    """A branch, or a member of the objects that an unsplit branch holds."""

    branch: TBranch
    member: tuple[str, ...] = ()


class _Ancestor(NamedTuple):
    name: str
    full_name: str


class TreeTable(Table[TreeColumn]):
    """A member of an object is `object.member`, whether or not ROOT split it into branches."""

    def __init__(self, name: str, tree: TTree) -> None:
        columns: dict[str, TreeColumn] = {}
        short_names = {}
        for full_name, branch in _branches(tree, ()):
            # Of two branches with one name the first counts, as in ROOT.
            if full_name in columns:
                continue
            columns[full_name] = TreeColumn(branch)
            short_names[full_name] = branch.name
            for member in _members(branch):
                columns[".".join((full_name.rstrip("."), *member))] = TreeColumn(branch, member)
        # Two objects of one class have members of the same names, which alone mean neither.
        uses = Counter(short_names.values())
        aliases = {short: full for full, short in short_names.items() if uses[short] == 1}
        super().__init__(name, tree.num_entries, columns, aliases)

    def _read(self, column: TreeColumn, start: int, stop: int) -> ak.Array:
        branch, member = column
        try:
            array = branch.array(entry_start=start, entry_stop=stop, array_cache=None)
        except InputError:
            raise
        except Exception as error:  # uproot has many errors for a class that it cannot read
            class_name = _class_of(branch)
            if "LorentzVector" not in class_name or not member:
                raise
            raise InputError(
                f"{branch.name} holds whole objects of the class {class_name}, which uproot cannot "
                "take apart. Write the branch with split level 99, or as plain numbers."
            ) from error
        return array[member] if member else array


class RNTupleTable(Table[str]):
    def __init__(self, name: str, ntuple: RNTuple) -> None:
        self.ntuple = ntuple
        keys = [key for key in ntuple.keys() if not key.startswith("_collection")]  # noqa: SIM118
        # Dots are not allowed in a field's own name, so ATLAS writes colons instead.
        dotted = {key: re.sub(r":\.?", ".", key) for key in keys}
        columns = {full_name: key for key, full_name in dotted.items()}
        aliases = dotted | {alias: dotted[key] for alias, key in flat_aliases(keys).items()}
        super().__init__(name, ntuple.num_entries, columns, aliases)

    def _read(self, column: str, start: int, stop: int) -> ak.Array:
        return self.ntuple[column].array(entry_start=start, entry_stop=stop)


def _branches(
    parent: TTree | TBranch, ancestors: tuple[_Ancestor, ...]
) -> Iterator[tuple[str, TBranch]]:
    """Every branch below `parent`, with its full name."""
    for branch in parent.branches:
        full_name = _full_name(branch.name, ancestors)
        yield full_name, branch
        itself = _Ancestor(branch.name.rstrip("."), full_name.rstrip("."))
        yield from _branches(branch, (*ancestors, itself))


def _full_name(name: str, ancestors: tuple[_Ancestor, ...]) -> str:
    for ancestor in ancestors:
        if name.startswith(f"{ancestor.name}."):  # ROOT has repeated the ancestor's name
            return ancestor.full_name + name.removeprefix(ancestor.name)
    return f"{ancestors[-1].full_name}.{name}" if ancestors else name


def _class_of(branch: TBranch) -> str:
    return branch.member("fClassName", none_if_missing=True) or ""


def _members(branch: TBranch) -> list[tuple[str, ...]]:
    """The numbers inside a branch that holds whole four-vectors, or a list of leaves."""
    if branch.branches:
        return []
    leaves = branch.member("fLeaves")
    if len(leaves) > 1:
        return [(leaf.member("fName"),) for leaf in leaves]
    class_name = _class_of(branch)
    if class_name and branch.name.endswith("]"):
        class_name = branch.typename  # Delphes's SoftDroppedP4[5] has the class of its jet
    if not _VECTOR_CLASS.search(class_name):
        return []
    try:
        paths = branch.interpretation.awkward_form(branch.file).columns()
    except InputError:
        raise
    except Exception:  # uproot has many errors for a class that it cannot read
        return []
    return [tuple(path.split(".")) for path in paths if path]
