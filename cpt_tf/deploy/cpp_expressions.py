"""A layout's expression as C++, for one object at a time."""

import ast
import math
from itertools import pairwise

from cpt_tf.graphs.c.interface import identifiers
from cpt_tf.io.layouts.expressions import Expression

OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.USub: "-",
    ast.Not: "!",
    ast.And: "&&",
    ast.Or: "||",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
STANDARD_FUNCTIONS = ("abs", "sqrt", "log", "exp", "sin", "cos", "isnan")


def as_cpp(expression: Expression) -> tuple[str, list[str]]:
    """The code, and the names of the doubles that it needs, in the order in which they appear.

    Each branch is one of those. So is any part that is not plain arithmetic, such as a sum over
    the event or a link, which the caller has to work out.
    """
    parameters: dict[str, str] = {}
    return _code(expression.tree, parameters), list(parameters.values())


def _code(node: ast.expr, parameters: dict[str, str]) -> str:
    """Every part is a double, so that no division is one of whole numbers."""

    def code(child: ast.expr) -> str:
        return _code(child, parameters)

    match node:
        case ast.Constant(int() | float() as number) if math.isfinite(number):
            return repr(float(number))
        case ast.UnaryOp(operator, operand):
            return f"double({OPERATORS[type(operator)]}{code(operand)})"
        case ast.BinOp(base, ast.Pow(), exponent):
            return f"std::pow({code(base)}, {code(exponent)})"
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return f"({code(left)} {OPERATORS[type(operator)]} {code(right)})"
        case ast.BoolOp(operator, operands):
            joined = f" {OPERATORS[type(operator)]} ".join(map(code, operands))
            return f"double({joined})"
        case ast.Compare(left, operators, others):
            pairs = pairwise(code(side) for side in (left, *others))
            tests = (
                f"{first} {OPERATORS[type(operator)]} {second}"
                for operator, (first, second) in zip(operators, pairs, strict=True)
            )
            return f"double({' && '.join(tests)})"
        case ast.Call(ast.Name("where"), [condition, value]):
            return f"({code(condition)} != 0 ? {code(value)} : NAN)"
        case ast.Call(ast.Name(function), [argument]) if function in STANDARD_FUNCTIONS:
            return f"double(std::{function}({code(argument)}))"
    text = ast.unparse(node)
    parameters.update(identifiers([*parameters, text]))
    return parameters[text]
