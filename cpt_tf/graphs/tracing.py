"""From a traced TensorFlow function to nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import tensorflow as tf

from cpt_tf.graphs.fusion import fused
from cpt_tf.graphs.nodes import Graph, Node
from cpt_tf.graphs.operations import OperationReader, dtype_of
from cpt_tf.graphs.sizes import EVENTS, OBJECTS, Dim


class Program(NamedTuple):
    """A translated function: the nodes of its inputs and outputs, by their columns' names."""

    inputs: dict[str, Node]
    outputs: dict[str, Node]


def translate(
    function: tf.types.experimental.ConcreteFunction,
    inputs: Sequence[str],
    outputs: Sequence[str],
    events: Dim = EVENTS,
) -> Program:
    """Translate a traced function into nodes, with the values that its weights have now.

    Args:
        function: takes tensors of shape `[events]` or `[events, objects]`, and returns a list.
        inputs, outputs: the names of its arguments and of its results, in order.
        events: the number of events in a call. By default it may vary.

    Raises:
        Unsupported: if it has an operation that cannot be translated.
    """
    traced = function.graph
    graph = Graph()
    reader = OperationReader(graph)
    # By the name of each traced tensor. A variable stays a handle until an operation reads it.
    translated: dict[str, Node | tf.Tensor] = {}
    for captured, placeholder in traced.captures:
        if captured.dtype == tf.resource:
            translated[placeholder.name] = captured
        else:
            translated[placeholder.name] = graph.constant(captured.numpy(), dtype_of(captured))

    input_nodes = {}
    for name, tensor in zip(inputs, traced.inputs, strict=False):  # the captures follow them
        shape = (events, OBJECTS, *tensor.shape[2:])[: tensor.shape.rank]
        input_nodes[name] = graph.input(name, shape, dtype_of(tensor))
        translated[tensor.name] = input_nodes[name]

    for op in _needed_operations(traced):
        if op.outputs[0].name not in translated:
            nodes = reader.read(op, [translated[tensor.name] for tensor in op.inputs])
            for tensor, node in zip(op.outputs, nodes, strict=True):
                translated[tensor.name] = node

    output_nodes = {
        name: translated[tensor.name] for name, tensor in zip(outputs, traced.outputs, strict=True)
    }
    return Program(input_nodes, fused(graph, output_nodes))


def _needed_operations(traced: tf.Graph) -> list[tf.Operation]:
    """Those that the outputs depend on, in the order in which they were traced."""
    operations = traced.get_operations()
    needed = {tensor.op for tensor in traced.outputs}
    for op in reversed(operations):
        if op in needed:
            needed.update(tensor.op for tensor in op.inputs)
    return [op for op in operations if op in needed]
