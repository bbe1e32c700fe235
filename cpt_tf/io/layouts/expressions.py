"""The arithmetic that layouts may do on branches. It is interpreted here, never run as Python."""

import ast
import fnmatch
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import awkward as ak
import numpy as np

from cpt_tf.support.errors import InputError, first_line, suggest

# Several times the longest built-in expression, and shallow enough for recursion.
MAX_PARTS = 250
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: np.float_power,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "isnan": np.isnan,
    "at": lambda values, place: values[..., place],
    "bit": lambda flags, place: (flags >> place) & 1 == 1,
    "sum": lambda values: ak.sum(values, axis=1),
    "where": lambda condition, values: ak.where(condition, values, np.nan),
    "find": lambda wanted, among: _find(wanted, among),
}


class MissingBranchError(InputError):
    """An expression names a branch that the file does not have."""

    def __init__(self, name: str, known: Collection[str]) -> None:
        super().__init__(name, known)

    def __str__(self) -> str:
        # Worked out only when shown: most are caught, and a suggestion takes a search.
        name, known = self.args
        return f"there is no branch '{name}'. {suggest(name, known)}"


class AnyCase(Collection[str]):
    """Names that are also found in other letter case, unless two of them differ only so."""

    def __init__(self, names: Collection[str]) -> None:
        self.names = names

    def spelling(self, name: str) -> str:
        alike = [known for known in self.names if known.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else name

    def __contains__(self, name: object) -> bool:
        return self.spelling(str(name)) in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Expression:
    """An expression whose names have been found among a file's branches."""

    tree: ast.expr
    branches: tuple[str, ...]

    def __str__(self) -> str:
        return ast.unparse(self.tree)

    @property
    def is_condition(self) -> bool:
        match self.tree:
            case ast.Call(ast.Name("bit" | "isnan")) | ast.UnaryOp(ast.Not()):
                return True
        return isinstance(self.tree, ast.Compare | ast.BoolOp)

    def above(self, limit: "Expression") -> "Expression":
        return Expression(ast.Compare(self.tree, [ast.Gt()], [limit.tree]), self.branches)

    def evaluate(self, read: Callable[[str], ak.Array]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return _evaluate(self.tree, read)
        except InputError:
            raise
        except (ValueError, TypeError, IndexError, ArithmeticError) as error:
            raise InputError(
                f"'{self}' cannot be worked out ({first_line(error)}). "
                "Its branches must hold numbers, and be of equal length."
            ) from error


def bind(text: str, names: Collection[str], prefix: str = "") -> Expression:
    """Parse `text`, trying each name with the prefix and then without.

    A name in backticks may hold any character, and `*` there takes the first branch that matches.
    """
    if prefix + text in names or text.replace("/", ".") in names:
        text = f"`{text}`"
    quoted = re.findall(r"`([^`]*)`", text)
    branches: list[str] = []

    def find(name: str) -> ast.Name:
        for pattern in (prefix + name, name, name.replace("/", ".")):
            if found := _matching(pattern, names):
                branches.append(found[0])
                return ast.Name(found[0])
        raise MissingBranchError(prefix + name, names)

    class Binder(ast.NodeTransformer):
        def visit(self, node: Any) -> Any:
            if isinstance(node, ast.Name | ast.Attribute):
                name = ast.unparse(node)
                return find(quoted[int(name[8:])] if name.startswith("_quoted_") else name)
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in _FUNCTIONS:
                return ast.Call(node.func, [self.visit(a) for a in node.args], [])
            allowed = ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare | ast.Subscript | ast.Load
            if isinstance(node, allowed | ast.Constant) or type(node) in _OPERATORS:
                return self.generic_visit(node)
            raise SyntaxError

    places = iter(range(len(quoted)))
    try:
        source = re.sub(r"`[^`]*`", lambda _: f"_quoted_{next(places)}", text)
        tree = ast.parse(source := " ".join(source.split()), mode="eval").body
        if len(list(ast.walk(tree))) > MAX_PARTS:
            raise InputError(f"'{text[:80]}...' is too long. Split it into several cuts.")
        if _compares_bare_bits(tree, source):
            raise InputError(
                f"in '{text}', & and | would bind before the comparison. Join conditions with "
                "'and' or 'or', or add brackets."
            )
        return Expression(Binder().visit(tree), (*branches,))
    except (SyntaxError, RecursionError, MemoryError, IndexError) as error:
        raise InputError(
            f"'{text[:200]}' is not an expression that a layout can use. Use branches, numbers, "
            f"+ - * / % **, comparisons, and, or, not, x[i] and {', '.join(_FUNCTIONS)}."
        ) from error


def first_present(
    choices: Iterable[str], names: Collection[str], prefix: str = ""
) -> Expression | None:
    for choice in choices:
        try:
            return bind(choice, names, prefix)
        except MissingBranchError:
            continue
    return None


def _matching(pattern: str, names: Collection[str]) -> list[str]:
    if pattern in names:
        return [names.spelling(pattern) if isinstance(names, AnyCase) else pattern]
    return sorted(fnmatch.filter(names, pattern)) if "*" in pattern else []


def _compares_bare_bits(tree: ast.expr, source: str) -> bool:
    """Whether it is like `a == 1 | b == 2`, which means `a == (1 | b) == 2`."""
    return any(
        isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr)
        and not source.encode()[node.col_offset : side.col_offset].rstrip().endswith(b"(")
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare)
        for side in (node.left, *node.comparators)
    )


def _evaluate(node: Any, read: Callable[[str], ak.Array]) -> Any:
    def of(child: ast.expr) -> Any:
        return _evaluate(child, read)

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return read(name)
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](of(operand))
        case ast.BinOp(left, op, right):
            if any(isinstance(getattr(side, "value", 0), str | bytes) for side in (left, right)):
                raise TypeError("text can only be compared")
            return _OPERATORS[type(op)](of(left), of(right))
        case ast.BoolOp(op, values):
            return reduce(_OPERATORS[type(op)], map(of, values))
        case ast.Compare(left, ops, others):
            sides = [of(side) for side in (left, *others)]
            tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
            return reduce(np.logical_and, tests)
        case ast.Subscript(values, index):
            return _take(of(values), of(index))
    return _FUNCTIONS[node.func.id](*map(of, node.args))


def _take(values: ak.Array, index: Any) -> ak.Array:
    """Each event's values at a place, or at places, as links do. NaN where there is none."""
    if isinstance(index, int):
        return ak.fill_none(ak.firsts(values[:, index:]), np.nan)
    index = ak.values_astype(index, np.int64)
    return ak.fill_none(values[ak.mask(index, (index >= 0) & (index < ak.num(values)))], np.nan)


def _find(wanted: Any, among: ak.Array) -> ak.Array:
    """The first place of each wanted value in its event's list, or -1."""
    if isinstance(wanted, ak.Array) and wanted.ndim == 2:
        wanted, among = ak.unzip(ak.cartesian([wanted, among], nested=True))
    places = ak.local_index(among, axis=-1)[among == wanted]
    return ak.fill_none(ak.firsts(places, axis=-1), -1)
