"""Products that treat each attention head on its own, arranged as few large ones."""

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import dot, with_last
from cpt_tf.layers.packing import Tensor, lengths_of

# Up to this width, multiplying by a block matrix's zeros is quicker than transposing heads.
MAX_BLOCK_WIDTH = 128
HEADS_FIRST = (0, 2, 1, 3)


def split_last(values: Tensor, parts: int) -> Tensor:
    """`[a, b, width]` to `[a, b, parts, width / parts]`."""
    return with_last(values, values, parts, values.shape[-1] // parts)


def merge_last(values: Tensor) -> Tensor:
    """Undo `split_last`."""
    return with_last(values, values, values.shape[2] * values.shape[3], replacing=2)


def into_heads(x: Tensor, kernel: Tensor, heads: int) -> Tensor:
    """`[e, i, width]` to `[e, i, heads, n]`, by each head's columns of a kernel `[n, width]`."""
    if x.shape[-1] <= MAX_BLOCK_WIDTH:
        return split_last(dot(x, tf.transpose(_blocks(kernel, heads))), heads)
    kernel = tf.reshape(kernel, [kernel.shape[0], heads, -1])
    return tf.einsum("eihd,nhd->eihn", split_last(x, heads), kernel)


def out_of_heads(x: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    """The transpose of `into_heads`: `[e, i, heads, n]` to `[e, i, width]`."""
    heads = x.shape[2]
    if kernel.shape[1] <= MAX_BLOCK_WIDTH:
        return dot(merge_last(x), _blocks(kernel, heads), bias)
    kernel = tf.reshape(kernel, [kernel.shape[0], heads, -1])
    y = merge_last(tf.einsum("eihn,nhd->eihd", x, kernel))
    return y if bias is None else y + bias


def small_products(x: Tensor, y: Tensor, transpose: bool = False) -> Tensor:
    """`x @ y` for many tiny matrices. oneDNN is slow at those, and leaves this operation alone."""
    if x.dtype == tf.float16:  # it has no such kernel on a CPU
        return tf.matmul(x, y, transpose_b=transpose)
    return tf.raw_ops.BatchMatMulV3(x=x, y=y, Tout=x.dtype, adj_y=transpose)


def head_products(x: Tensor, y: Tensor, transpose: bool = False) -> Tensor:
    """`[e, i, heads, n]` times each head's matrix in `[e, j, heads, d]`."""
    x, y = (tf.transpose(values, HEADS_FIRST) for values in (x, y))
    return tf.transpose(small_products(x, y, transpose), HEADS_FIRST)


def shared_product(x: Tensor, matrices: Tensor, transpose: bool = False) -> Tensor:
    """`[e, i, heads, n]` times one matrix for each event."""
    events, queries, heads, width = lengths_of(x)
    rows = tf.reshape(x, [events, queries * heads, width])
    product = tf.matmul(rows, matrices, transpose_b=transpose)
    product = tf.reshape(product, [events, queries, heads, lengths_of(product)[2]])
    product.set_shape([*x.shape[:3], matrices.shape[1 if transpose else 2]])
    return product


def _blocks(kernel: Tensor, heads: int) -> Tensor:
    """`[heads · n, width]`, block-diagonal."""
    size, width = kernel.shape
    own = np.repeat(np.eye(heads), width // heads, axis=1)[:, None]
    return tf.reshape(kernel * tf.constant(own, kernel.dtype), [heads * size, width])
