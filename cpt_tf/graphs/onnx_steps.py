"""The steps and the constants of an ONNX graph. A tensor is known by its name."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper

from cpt_tf.graphs.nodes import LONG
from cpt_tf.graphs.shapes import size_of
from cpt_tf.graphs.sizes import Dim, Dims, Size, fixed, terms_of, value_of

STEP_PREFIX = "/step"
# In a Reshape, "as the input's length on this axis" and "whatever is left".
SAME = 0
REST = -1


class Steps:
    """Collects ONNX's operations, and never the same one twice.

    Args:
        example: an input of shape `[events, objects]`, from which both numbers are read.
        is_padded: an input without objects will be given one.

    Attributes:
        makers: the step that makes each tensor, or that makes it first of several.
        given_objects, objects: tensors with the number of objects, before and after padding.
    """

    def __init__(self, example: str, *, is_padded: bool) -> None:
        self.steps: list[onnx.NodeProto] = []
        self.constants: dict[str, np.ndarray] = {}
        self.makers: dict[str, onnx.NodeProto] = {}
        self._results: dict[Hashable, list[str]] = {}
        self._constant_names: dict[Hashable, str] = {}
        self._example = example
        self.given_objects = self.add("Shape", example, start=1)
        self.objects = self.given_objects
        if is_padded:
            self.objects = self.add("Max", self.given_objects, self.integers(1))

    def add(self, op: str, *inputs: str, **attributes: Any) -> str:
        """Add a step with one result, unless it is there already."""
        return self.add_with_results(op, inputs, 1, **attributes)[0]

    def add_with_results(
        self, op: str, inputs: Sequence[str], count: int, **attributes: Any
    ) -> list[str]:
        key = (op, tuple(inputs), count, str(attributes))
        if key not in self._results:
            results = [f"{STEP_PREFIX}{len(self.steps)}.{index}" for index in range(count)]
            step = helper.make_node(op, inputs, results, **attributes)
            self.steps.append(step)
            self.makers[results[0]] = step
            self._results[key] = results
        return self._results[key]

    def constant(self, value: ArrayLike, dtype: str) -> str:
        array = np.asarray(value, dtype)
        key = (dtype, array.shape, array.tobytes())
        if key not in self._constant_names:
            name = f"/constant{len(self.constants)}"
            self._constant_names[key] = name
            self.constants[name] = array
        return self._constant_names[key]

    def integers(self, *sizes: Dim) -> str:
        """A vector of int64, as ONNX takes shapes and axes. Sizes are worked out as it runs."""
        if not any(isinstance(size, Size) for size in sizes):
            return self.constant([fixed(size) for size in sizes], LONG)
        if len(sizes) > 1:
            return self.add("Concat", *(self.integers(size) for size in sizes), axis=0)
        return self._polynomial(sizes[0])

    def cast(self, tensor: str, dtype: str) -> str:
        return self.add("Cast", tensor, to=onnx_type(dtype))

    def reshape(self, tensor: str, shape: Dims, target: Dims) -> str:
        """With a constant for the target if ONNX's two codes can stand for its sizes."""
        codes = []
        for axis, length in enumerate(target):
            if not isinstance(length, Size):
                codes.append(length)
            elif axis < len(shape) and shape[axis] == length:
                codes.append(SAME)
            else:
                codes.append(REST)
        # Without events, what is left beside their axis could be any length.
        stated = [length for length, code in zip(target, codes, strict=True) if code != REST]
        may_be_empty = value_of(size_of(stated), objects=1, events=0) == 0
        if codes.count(REST) > 1 or (REST in codes and may_be_empty):
            return self.add("Reshape", tensor, self.integers(*target), allowzero=1)
        return self.add("Reshape", tensor, self.integers(*codes))

    def finish(self, outputs: Mapping[str, str]) -> None:
        """Give each output's tensor the output's name, and drop all that they do not need."""
        new_names: dict[str, str] = {}
        for name, tensor in outputs.items():
            if tensor.startswith(STEP_PREFIX) and tensor not in new_names:
                new_names[tensor] = name
            else:  # an input, a constant or another output, which keeps its own name
                self.steps.append(helper.make_node("Identity", [tensor], [name]))
        for step in self.steps:
            for tensors in (step.input, step.output):
                tensors[:] = [new_names.get(tensor, tensor) for tensor in tensors]

        needed = set(outputs)
        for step in reversed(self.steps):
            if needed.intersection(step.output):
                needed.update(step.input)
        self.steps = [step for step in self.steps if needed.intersection(step.output)]
        self.constants = {name: x for name, x in self.constants.items() if name in needed}

    def _polynomial(self, size: Dim) -> str:
        total = ""
        for powers, factor in terms_of(size).items():
            events = self.add("Shape", self._example, end=1)
            coefficient = self.integers(factor)
            factors = [events] * powers.events + [self.objects] * powers.objects
            if factor != 1 or not factors:
                factors.append(coefficient)
            term = factors[0]
            for other in factors[1:]:
                term = self.add("Mul", term, other)
            total = self.add("Add", total, term) if total else term
        return total


def onnx_type(dtype: str) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
