"""Merge neighbouring nodes, where nothing else needs what lies between them.

Each rule takes a node, and returns its replacement or None.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cpt_tf.graphs.nodes import FLOAT, Graph, Node, before_reshape, users_of
from cpt_tf.graphs.shapes import same_axis
from cpt_tf.graphs.sizes import fixed

# Beyond this, a feature's term would cancel so much that moving it would cost precision.
LARGEST_TERM = 16


class _Affine(NamedTuple):
    """A tensor as `node * factors + terms`, with a factor and a term for each feature."""

    node: Node
    factors: np.ndarray
    terms: np.ndarray


def fused(graph: Graph, outputs: Mapping[str, Node]) -> dict[str, Node]:
    """The outputs, rebuilt from the inputs on with the first rule that fits each node."""
    rebuilt: dict[Node, Node] = {}
    shared: set[Node] = set()
    for original, users in users_of(outputs.values()).items():
        node = graph.with_inputs(original, [rebuilt[x] for x in original.inputs])
        node = (
            _as_norm(graph, node)
            or _blanked_by_adding(graph, node)
            or _with_input_scales_in_weights(graph, node)
            or _with_constant_moved_back(graph, node, shared)
            or node
        )
        rebuilt[original] = node
        if len(users) > 1:
            shared |= {node, before_reshape(node)}
    return {name: rebuilt[node] for name, node in outputs.items()}


def _as_norm(graph: Graph, node: Node) -> Node | None:
    """Recognise `c * (1 / √(mean(c²) + ε))` with `c = x - mean(x)`, on the last axis."""
    if node.kind != "mul":
        return None
    centred, inverse = node.inputs
    if centred.kind != "sub" or inverse.kind != "div":
        return None
    x, mean = centred.inputs
    numerator, root = inverse.inputs
    if root.kind != "sqrt" or root.inputs[0].kind != "add":
        return None
    variance, epsilon = root.inputs[0].inputs
    if variance.kind != "reduce_mean":
        return None
    square = variance.inputs[0]
    if square.kind != "mul" or square.inputs != (centred, centred):
        return None
    # The graph never makes a node twice, so `is` compares operations.
    is_mean = mean is graph.reduce(x, function="mean", axis=node.rank - 1)
    if not is_mean or variance.shape != mean.shape:
        return None
    if numerator is not graph.constant(1, FLOAT) or not epsilon.is_known:
        return None
    return graph.rowwise(x, function="norm", epsilon=epsilon.array.item())


def _blanked_by_adding(graph: Graph, node: Node) -> Node | None:
    """Turn `where(flag, x, NaN)` into `x + where(flag, 0, NaN)`.

    All the columns of an invalid event then share one choice, which is the dearer step.
    """
    if node.kind != "where" or node.dtype != FLOAT:
        return None
    flag, x, absent = node.inputs
    if not absent.is_known or not np.isnan(absent.array).all() or x.is_known:
        return None
    term = graph.map(flag, graph.constant(0, FLOAT), absent, function="where")
    return graph.map(x, term, function="add")


def _with_constant_moved_back(graph: Graph, node: Node, shared: set[Node]) -> Node | None:
    """Move a constant factor or term into the weights, or the constants, that come before it.

    `shared` are the nodes with several users, which must keep their values.
    """
    if node.dtype != FLOAT or not (_has_constant(node, "add") or _has_constant(node, "mul")):
        return None
    x, constant = node.inputs
    source = before_reshape(x)
    is_row = constant.size == 1 or constant.shape[-1:] == source.shape[-1:] == (constant.size,)
    if source in shared or x.shape != node.shape or not is_row:
        return None
    row = graph.constant(np.squeeze(constant.array), FLOAT)

    def with_constant(part: Node) -> Node:
        return graph.map(part, row, function=node.kind)

    if source.op == "dense":
        features, kernel, bias = source.inputs
        if node.kind == "mul":
            kernel = with_constant(kernel)
        merged = graph.dense(features, kernel, with_constant(bias))
    elif _has_constant(source, node.kind):
        merged = with_constant(source)
    elif _has_constant(source, "add") and _has_constant(source.inputs[0], "mul"):
        scaled, term = source.inputs
        merged = graph.map(with_constant(scaled), with_constant(term), function="add")
    elif node.kind == "mul" and source.kind == "div" and source.inputs[0].is_known:
        numerator, denominator = source.inputs
        merged = graph.map(with_constant(numerator), denominator, function="div")
    else:
        return None
    return graph.reshape(merged, shape=node.shape)


def _with_input_scales_in_weights(graph: Graph, node: Node) -> Node | None:
    """Move the constant factors and terms of a dense layer's features into its weights."""
    if node.op != "dense":
        return None
    x, kernel, bias = node.inputs
    unscaled, factors, terms = _as_affine(graph, x, x.rank - 1)
    if unscaled is x or np.abs(terms).max() > LARGEST_TERM:
        return None
    new_kernel = graph.constant(factors[:, None] * kernel.array, FLOAT)
    new_bias = graph.constant(terms @ kernel.array + bias.array, FLOAT)
    return graph.dense(unscaled, new_kernel, new_bias)


def _as_affine(graph: Graph, x: Node, axis: int | None) -> _Affine:
    """Take the constant factors and terms out of the features along an axis.

    With None for the axis, all of `x` is one feature.
    """
    if (_has_constant(x, "add") or _has_constant(x, "mul")) and x.inputs[1].rank == 0:
        node, factors, terms = _as_affine(graph, x.inputs[0], axis)
        number = x.inputs[1].array
        if x.kind == "mul":
            return _Affine(node, factors * number, terms * number)
        return _Affine(node, factors, terms + number)
    parts = [_as_affine(graph, *source) for source in _sources_of_features(x, axis)]
    if not parts:
        features = 1 if axis is None else x.shape[axis]
        return _Affine(x, np.ones(fixed(features)), np.zeros(fixed(features)))
    return _Affine(
        graph.with_inputs(x, [part.node for part in parts]),
        np.concatenate([part.factors for part in parts]),
        np.concatenate([part.terms for part in parts]),
    )


def _sources_of_features(x: Node, axis: int | None) -> list[tuple[Node, int | None]]:
    """If `x` only rearranges its inputs' features: those inputs, each with its features' axis."""
    if x.op == "concat":
        return [(part, axis) for part in x.inputs] if x.settings["axis"] == axis else []
    if x.op not in ("reshape", "transpose", "broadcast"):
        return []
    source = x.inputs[0]
    if axis is None or x.shape[axis] == 1:
        return [(source, None)]
    if x.op == "transpose":
        return [(source, x.settings["order"][axis])]
    if x.op == "reshape":
        source_axis = same_axis(x.shape, axis, source.shape)
        if source_axis is not None:
            return [(source, source_axis)]
    return []


def _has_constant(node: Node, function: str) -> bool:
    """Whether the node is that function of a tensor and a constant."""
    return node.kind == function and node.inputs[1].is_known
