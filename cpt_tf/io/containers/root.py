"""ROOT's TTrees and RNTuples as tables."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import awkward as ak

from cpt_tf.io.containers.table import Table, flat_aliases
from cpt_tf.support.errors import InputError


class TreeTable(Table):
    """A member of an object is `object.member`, whether or not ROOT split it into branches."""

    def __init__(self, name: str, tree: Any) -> None:
        columns: dict[str, Any] = {}
        own_names = {}
        for full, branch in _branches(tree, ()):
            # Of two branches with one name the first counts, as in ROOT.
            if full not in columns:
                columns[full], own_names[full] = (branch, ()), branch.name
                for path in _members(branch):
                    columns[".".join((full.rstrip("."), *path))] = (branch, path)
        # Two objects of one class have members of the same names, which alone mean neither.
        uses = Counter(own_names.values())
        aliases = {own: full for full, own in own_names.items() if uses[own] == 1}
        super().__init__(name, tree.num_entries, columns, aliases)

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        branch, path = column
        try:
            array = branch.array(entry_start=start, entry_stop=stop, array_cache=None)
        except InputError:
            raise
        except Exception as error:  # uproot has many errors for a class that it cannot read
            if "LorentzVector" not in (kind := _class_of(branch)) or not path:
                raise
            raise InputError(
                f"{branch.name} holds whole objects of the class {kind}, which uproot cannot take "
                "apart. Write the branch with split level 99, or as plain numbers."
            ) from error
        return array[path] if path else array


class RNTupleTable(Table):
    def __init__(self, name: str, ntuple: Any) -> None:
        self.ntuple = ntuple
        keys = [key for key in ntuple.keys() if not key.startswith("_collection")]  # noqa: SIM118
        # Dots are not allowed in a field's own name, so ATLAS writes colons instead.
        dotted = {key: re.sub(r":\.?", ".", key) for key in keys}
        columns = {full: key for key, full in dotted.items()}
        aliases = dotted | {alias: dotted[key] for alias, key in flat_aliases(keys).items()}
        super().__init__(name, ntuple.num_entries, columns, aliases)

    def _read(self, column: Any, start: int, stop: int) -> ak.Array:
        return self.ntuple[column].array(entry_start=start, entry_stop=stop)


def _branches(parent: Any, ancestors: tuple[tuple[str, str], ...]) -> Iterator[tuple[str, Any]]:
    """Every branch with its full name. `ancestors` has their own names and their full ones."""
    for branch in parent.branches:
        full = f"{ancestors[-1][1]}.{branch.name}" if ancestors else branch.name
        for own, known_as in ancestors:
            if branch.name.startswith(f"{own}."):  # ROOT has repeated the ancestor's name
                full = known_as + branch.name.removeprefix(own)
                break
        yield full, branch
        yield from _branches(branch, (*ancestors, (branch.name.rstrip("."), full.rstrip("."))))


def _class_of(branch: Any) -> str:
    return branch.member("fClassName", none_if_missing=True) or ""


def _members(branch: Any) -> list[tuple[str, ...]]:
    """The numbers inside a branch that holds whole four-vectors, or a list of leaves."""
    if branch.branches:
        return []
    if len(leaves := branch.member("fLeaves")) > 1:
        return [(leaf.member("fName"),) for leaf in leaves]
    # Delphes's SoftDroppedP4[5] has the class of its jet.
    is_array = branch.name.endswith("]") and _class_of(branch)
    if not re.search(
        r"LorentzVector|TVector[23]", branch.typename if is_array else _class_of(branch)
    ):
        return []
    try:
        paths = branch.interpretation.awkward_form(branch.file).columns()
    except InputError:
        raise
    except Exception:  # uproot has many errors for a class that it cannot read
        return []
    return [tuple(path.split(".")) for path in paths if path]
