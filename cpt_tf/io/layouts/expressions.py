"""The arithmetic that layouts may do on branches. It is interpreted here, never run as Python."""

import ast
import fnmatch
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import count, pairwise
from typing import Any, TypeAlias

import awkward as ak
import numpy as np

from cpt_tf.support.errors import InputError, first_line, suggest

# Several times the longest built-in expression, and shallow enough for recursion.
MAX_PARTS = 250
# What an expression gives: an array if it has a branch, and else a constant.
Value: TypeAlias = ak.Array | float | str
# From a branch's name to its values in some range of events.
Read = Callable[[str], ak.Array]
# Before parsing, each name in backticks is replaced by this and its number.
_QUOTED = "_quoted_"
_OPERATORS: dict[type, Callable[..., Value]] = {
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
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "isnan": np.isnan,
    "at": lambda values, index: values[..., index],
    "bit": lambda flags, index: (flags >> index) & 1 == 1,
    "sum": lambda values: ak.sum(values, axis=1),
    "where": lambda condition, values: ak.where(condition, values, np.nan),
    "find": lambda wanted, among: _find(wanted, among),
}
_ALLOWED_NODES = (
    ast.BinOp,
    ast.UnaryOp,
    ast.BoolOp,
    ast.Compare,
    ast.Subscript,
    ast.Load,
    ast.Constant,
    *_OPERATORS,
)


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
        """How the file spells a name."""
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
    """An expression whose names have been found among a file's branches.

    Attributes:
        tree: its syntax tree, in which each name is a branch's full one.
        branches: those that it reads, in the order in which they appear.
    """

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
        """The condition that this exceeds a constant."""
        return Expression(ast.Compare(self.tree, [ast.Gt()], [limit.tree]), self.branches)

    def evaluate(self, read: Read) -> Value:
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
    """Parse `text`, and find its branches among `names`, first with the prefix and then without.

    A name in backticks may hold any character, and `*` there takes the first branch that matches.
    """
    if prefix + text in names or text.replace("/", ".") in names:
        text = f"`{text}`"
    binder = _Binder(names, prefix, quoted=re.findall(r"`([^`]*)`", text))
    try:
        tree = binder.visit(_parsed(text))
    except (SyntaxError, RecursionError, MemoryError, IndexError) as error:
        raise InputError(
            f"'{text[:200]}' is not an expression that a layout can use. Use branches, numbers, "
            f"+ - * / % **, comparisons, and, or, not, x[i] and {', '.join(_FUNCTIONS)}."
        ) from error
    return Expression(tree, tuple(binder.branches))


def first_present(
    choices: Iterable[str], names: Collection[str], prefix: str = ""
) -> Expression | None:
    """The first of the choices whose branches are all among `names`, if there is one."""
    for choice in choices:
        try:
            return bind(choice, names, prefix)
        except MissingBranchError:
            continue
    return None


def required(choices: Sequence[str], names: Collection[str], prefix: str = "") -> Expression:
    """The same, but if there is none, the error names what the best choice lacks."""
    return first_present(choices, names, prefix) or bind(choices[0], names, prefix)


def branches_of(expressions: Iterable[Expression]) -> set[str]:
    return {branch for expression in expressions for branch in expression.branches}


class _Binder(ast.NodeTransformer):
    """Replaces each name by its branch's, and refuses any syntax that a layout may not use."""

    def __init__(self, names: Collection[str], prefix: str, quoted: list[str]) -> None:
        self.names = names
        self.prefix = prefix
        self.quoted = quoted
        self.branches: list[str] = []

    def visit(self, node: ast.AST) -> Any:
        match node:
            case ast.Name() | ast.Attribute():
                self.branches.append(self._branch_for(ast.unparse(node)))
                return ast.Name(self.branches[-1])
            case ast.Call(ast.Name(function), arguments) if function in _FUNCTIONS:
                return ast.Call(node.func, [self.visit(argument) for argument in arguments], [])
        if not isinstance(node, _ALLOWED_NODES):
            raise SyntaxError
        return self.generic_visit(node)

    def _branch_for(self, name: str) -> str:
        if name.startswith(_QUOTED):
            name = self.quoted[int(name.removeprefix(_QUOTED))]
        for pattern in (self.prefix + name, name, name.replace("/", ".")):
            matches = _matching(pattern, self.names)
            if matches:
                return matches[0]
        raise MissingBranchError(self.prefix + name, self.names)


def _parsed(text: str) -> ast.expr:
    numbers = count()
    source = re.sub(r"`[^`]*`", lambda _: f"{_QUOTED}{next(numbers)}", text)
    source = " ".join(source.split())
    tree = ast.parse(source, mode="eval").body
    if len(list(ast.walk(tree))) > MAX_PARTS:
        raise InputError(f"'{text[:80]}...' is too long. Split it into several cuts.")
    if _compares_bare_bits(tree, source):
        raise InputError(
            f"in '{text}', & and | would bind before the comparison. Join conditions with "
            "'and' or 'or', or add brackets."
        )
    return tree


def _matching(pattern: str, names: Collection[str]) -> list[str]:
    if pattern in names:
        return [names.spelling(pattern) if isinstance(names, AnyCase) else pattern]
    return sorted(fnmatch.filter(names, pattern)) if "*" in pattern else []


def _compares_bare_bits(tree: ast.expr, source: str) -> bool:
    """Whether it is like `a == 1 | b == 2`, which means `a == (1 | b) == 2`."""
    comparisons = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
    for comparison in comparisons:
        for side in (comparison.left, *comparison.comparators):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                # The tree has no brackets, so they are looked for in the text. Offsets count bytes.
                before = source.encode()[comparison.col_offset : side.col_offset]
                if not before.rstrip().endswith(b"("):
                    return True
    return False


def _evaluate(node: ast.expr, read: Read) -> Value:
    def value_of(child: ast.expr) -> Value:
        return _evaluate(child, read)

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return read(name)
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](value_of(operand))
        case ast.BinOp(left, op, right):
            if _is_text(left) or _is_text(right):
                raise TypeError("text can only be compared")
            return _OPERATORS[type(op)](value_of(left), value_of(right))
        case ast.BoolOp(op, operands):
            return reduce(_OPERATORS[type(op)], map(value_of, operands))
        case ast.Compare(left, ops, others):
            pairs = pairwise(value_of(side) for side in (left, *others))
            tests = (_OPERATORS[type(op)](*pair) for op, pair in zip(ops, pairs, strict=True))
            return reduce(np.logical_and, tests)
        case ast.Subscript(values, index):
            return _take(value_of(values), value_of(index))
        case ast.Call(ast.Name(function), arguments):
            return _FUNCTIONS[function](*map(value_of, arguments))
    raise TypeError(f"{type(node).__name__} is not allowed")


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)


def _take(values: ak.Array, index: Value) -> ak.Array:
    """Each event's values at one index, or at a list of them as in a link. NaN if there is none."""
    if isinstance(index, int):
        return ak.fill_none(ak.firsts(values[:, index:]), np.nan)
    indices = ak.values_astype(index, np.int64)
    is_within = (indices >= 0) & (indices < ak.num(values))
    return ak.fill_none(values[ak.mask(indices, is_within)], np.nan)


def _find(wanted: Value, among: ak.Array) -> ak.Array:
    """The first index of each wanted value in its event's list, or -1."""
    if isinstance(wanted, ak.Array) and wanted.ndim == 2:
        wanted, among = ak.unzip(ak.cartesian([wanted, among], nested=True))
    indices = ak.local_index(among, axis=-1)[among == wanted]
    return ak.fill_none(ak.firsts(indices, axis=-1), -1)
