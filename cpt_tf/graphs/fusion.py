"""Merge neighbouring nodes, where nothing else needs what lies between them."""

from collections.abc import Mapping

import numpy as np

from cpt_tf.graphs.nodes import FLOAT, Graph, Node, same_axis, unshaped, users_of

# Beyond this, a feature's term would cancel so much that moving it would cost precision.
LARGEST_TERM = 16


def fused(graph: Graph, outputs: Mapping[str, Node]) -> dict[str, Node]:
    users = users_of(outputs.values())
    new: dict[Node, Node] = {}
    shared: set[Node] = set()
    for old in users:
        node = graph.remade(old, [new[x] for x in old.inputs])
        new[old] = node = (
            _norm(graph, node)
            or _blanked(graph, node)
            or _unscaled(graph, node)
            or _affine(graph, node, shared)
            or node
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


def _unscaled(graph: Graph, node: Node) -> Node | None:
    """Likewise, the factors and terms of a layer's features go into the weights after them."""
    if node.op != "dense":
        return None
    x, kernel, bias = node.inputs
    plain, factors, terms = _peeled(graph, x, len(x.shape) - 1)
    if plain is x or np.abs(terms).max() > LARGEST_TERM:
        return None
    weights = factors[:, None] * kernel.value, terms @ kernel.value + bias.value
    return graph.dense(plain, *(graph.constant(values, FLOAT) for values in weights))


def _peeled(graph: Graph, x: Node, axis: int | None) -> tuple[Node, np.ndarray, np.ndarray]:
    """`x` as `node * factors + terms` along an axis. With None, it is one feature."""
    count = 1 if axis is None else x.shape[axis]
    if x.kind in ("add", "mul") and x.inputs[1].is_known and x.inputs[1].shape == ():
        (node, factors, terms), number = _peeled(graph, x.inputs[0], axis), x.inputs[1].value
        if x.kind == "mul":
            return node, factors * number, terms * number
        return node, factors, terms + number
    sources: list[tuple[Node, int | None]] = []
    if x.op in ("reshape", "transpose", "broadcast") and (axis is None or count == 1):
        sources = [(x.inputs[0], None)]
    elif axis is not None and x.op == "reshape":
        same = same_axis(x.shape, axis, x.inputs[0].shape)
        sources = [] if same is None else [(x.inputs[0], same)]
    elif axis is not None and x.op == "transpose":
        sources = [(x.inputs[0], x.settings["order"][axis])]
    elif x.op == "concat" and x.settings["axis"] == axis:
        sources = [(part, axis) for part in x.inputs]
    if not sources:
        return x, np.ones(count), np.zeros(count)
    nodes, each_factors, each_terms = zip(*(_peeled(graph, *one) for one in sources), strict=True)
    return graph.remade(x, nodes), np.concatenate(each_factors), np.concatenate(each_terms)


def _is_scaled(node: Node) -> bool:
    return node.kind == "mul" and node.inputs[1].is_known
