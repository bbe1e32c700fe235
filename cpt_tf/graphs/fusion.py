"""Merge neighbouring nodes, where nothing else needs what lies between them."""

from collections.abc import Mapping

import numpy as np

from cpt_tf.graphs.nodes import FLOAT, Graph, Node, unshaped, users_of


def fused(graph: Graph, outputs: Mapping[str, Node]) -> dict[str, Node]:
    users = users_of(outputs.values())
    new: dict[Node, Node] = {}
    shared: set[Node] = set()
    for old in users:
        node = graph.remade(old, [new[x] for x in old.inputs])
        new[old] = node = (
            _norm(graph, node) or _blanked(graph, node) or _affine(graph, node, shared) or node
        )
        if len(users[old]) > 1:
            shared |= {node, unshaped(node)}
    return {name: new[node] for name, node in outputs.items()}


def _norm(graph: Graph, node: Node) -> Node | None:
    """`c / √(mean(c²) + ε)` with `c = x - mean(x)`, on the last axis."""
    if node.kind != "mul":
        return None
    centred, found = node.inputs[0], [node.inputs[1]]
    for kind, place in (("div", 1), ("sqrt", 0), ("add", 0), ("reduce_mean", 0)):
        if found[-1].kind != kind:
            return None
        found.append(found[-1].inputs[place])
    inverse, _, shifted, variance, square = found
    if centred.kind != "sub" or square.kind != "mul" or square.inputs != (centred, centred):
        return None
    (x, mean), last, epsilon = centred.inputs, len(node.shape) - 1, shifted.inputs[1]
    is_norm = mean is graph.reduce(x, function="mean", axis=last) and variance.shape == mean.shape
    if is_norm and inverse.inputs[0] is graph.constant(1, FLOAT) and epsilon.is_known:
        return graph.rowwise(x, function="norm", epsilon=epsilon.value.item())
    return None


def _blanked(graph: Graph, node: Node) -> Node | None:
    """To blank a column, add NaN. The columns then share one choice, which is the dearer step."""
    if node.kind != "where" or node.dtype != FLOAT:
        return None
    flag, x, absent = node.inputs
    if not absent.is_known or not np.isnan(absent.value).all() or x.is_known:
        return None
    term = graph.map(flag, graph.constant(0, FLOAT), absent, function="where")
    return graph.map(x, term, function="add")


def _affine(graph: Graph, node: Node, shared: set[Node]) -> Node | None:
    """A constant factor or term goes into the weights, or the constants, that come before it."""
    if node.kind not in ("add", "mul") or node.dtype != FLOAT or not node.inputs[1].is_known:
        return None
    (x, constant), source = node.inputs, unshaped(node.inputs[0])
    is_row = constant.size == 1 or constant.shape[-1:] == source.shape[-1:] == (constant.size,)
    if source in shared or x.shape != node.shape or not is_row:
        return None
    row = graph.constant(np.squeeze(constant.value), FLOAT)

    def changed(part: Node) -> Node:
        return graph.map(part, row, function=node.kind)

    if source.op == "dense":
        rows, kernel, bias = source.inputs
        merged = graph.dense(rows, changed(kernel) if node.kind == "mul" else kernel, changed(bias))
    elif source.kind == node.kind and source.inputs[1].is_known:
        merged = changed(source)
    elif source.kind == "add" and source.inputs[1].is_known and _is_scaled(source.inputs[0]):
        merged = graph.map(*map(changed, source.inputs), function="add")
    elif node.kind == "mul" and source.kind == "div" and source.inputs[0].is_known:
        merged = graph.map(changed(source.inputs[0]), source.inputs[1], function="div")
    else:
        return None
    return graph.reshape(merged, shape=node.shape)


def _is_scaled(node: Node) -> bool:
    return node.kind == "mul" and node.inputs[1].is_known
