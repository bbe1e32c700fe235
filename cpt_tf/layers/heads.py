"""Matrix products that treat each attention head on its own, arranged as a few large ones.

In the shapes, `i` counts the particles that ask and `j` those that answer.
"""

import numpy as np
import tensorflow as tf

from cpt_tf.layers.basic import dot, reshape_last
from cpt_tf.layers.packing import Tensor, lengths_of

# Up to this width, multiplying by a block matrix's zeros is quicker than transposing heads.
MAX_BLOCK_WIDTH = 128
# Between `[events, i, heads, n]` and `[events, heads, i, n]`, in either direction.
HEADS_FIRST = (0, 2, 1, 3)


def split_last(values: Tensor, parts: int) -> Tensor:
    """Reshape `[events, i, width]` to `[events, i, parts, width / parts]`."""
    return reshape_last(values, values, parts, values.shape[-1] // parts)


def merge_last(values: Tensor) -> Tensor:
    """Undo `split_last`."""
    return reshape_last(values, values, values.shape[2] * values.shape[3], replacing=2)


def into_heads(values: Tensor, kernel: Tensor, heads: int) -> Tensor:
    """Multiply each head's part of `[events, i, width]` by its columns of a kernel `[n, width]`.

    Returns `[events, i, heads, n]`.
    """
    if values.shape[-1] <= MAX_BLOCK_WIDTH:
        return split_last(dot(values, tf.transpose(_block_diagonal(kernel, heads))), heads)
    kernel = tf.reshape(kernel, [kernel.shape[0], heads, -1])
    return tf.einsum("eihd,nhd->eihn", split_last(values, heads), kernel)


def out_of_heads(values: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    """The transpose of `into_heads`: from `[events, i, heads, n]` to `[events, i, width]`."""
    heads = values.shape[2]
    if kernel.shape[1] <= MAX_BLOCK_WIDTH:
        return dot(merge_last(values), _block_diagonal(kernel, heads), bias)
    kernel = tf.reshape(kernel, [kernel.shape[0], heads, -1])
    product = merge_last(tf.einsum("eihn,nhd->eihd", values, kernel))
    return product if bias is None else product + bias


def small_products(left: Tensor, right: Tensor, *, transpose: bool = False) -> Tensor:
    """`left @ right` for many tiny matrices. With `transpose`, those on the right are transposed.

    oneDNN is slow at tiny matrices, and leaves this operation alone.
    """
    if left.dtype == tf.float16:  # it has no such kernel on a CPU
        return tf.matmul(left, right, transpose_b=transpose)
    return tf.raw_ops.BatchMatMulV3(x=left, y=right, Tout=left.dtype, adj_y=transpose)


def head_products(values: Tensor, matrices: Tensor, *, transpose: bool = False) -> Tensor:
    """Multiply `[events, i, heads, n]` by each head's own matrix in `[events, j, heads, d]`."""
    values = tf.transpose(values, HEADS_FIRST)
    matrices = tf.transpose(matrices, HEADS_FIRST)
    return tf.transpose(small_products(values, matrices, transpose=transpose), HEADS_FIRST)


def shared_product(values: Tensor, matrices: Tensor, *, transpose: bool = False) -> Tensor:
    """Multiply `[events, i, heads, n]` by one matrix for each event, which all heads share."""
    events, queries, heads, width = lengths_of(values)
    rows = tf.reshape(values, [events, queries * heads, width])
    product = tf.matmul(rows, matrices, transpose_b=transpose)
    product = tf.reshape(product, [events, queries, heads, lengths_of(product)[2]])
    product.set_shape([*values.shape[:3], matrices.shape[1 if transpose else 2]])
    return product


def _block_diagonal(kernel: Tensor, heads: int) -> Tensor:
    """From `[n, width]` to `[heads · n, width]`, with a block of each head's columns."""
    size, width = kernel.shape
    is_of_head = np.repeat(np.eye(heads), width // heads, axis=1)[:, None]
    return tf.reshape(kernel * tf.constant(is_of_head, kernel.dtype), [heads * size, width])
