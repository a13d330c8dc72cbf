"""The covariance of each pair of columns, from the rows that observe both."""

from .._core.arrays import Array, Sums, cast, namespace, reciprocal
from .._core.block import Block
from .table import Table


def pairwise(table: Table) -> Array:
    """In working units."""
    sums = pairwise_sums(table)
    count = sums["count"]
    return (sums["products"] - sums["total"] * sums["total"].mT * reciprocal(count)) * reciprocal(count - 1)


def pairwise_sums(table: Table) -> Sums:
    """(K, K) each, over the rows that observe both columns: their count, the first's total, and products."""
    return table.total(_sums)


def _sums(block: Block) -> Sums:
    mask = cast(block.observed, block.values)
    values, xp = block.values * mask, namespace(mask)
    narrow = xp.astype(block.observed, xp.float32)  # exact for a block's counts, and twice as fast
    return {
        "count": cast(narrow.mT @ narrow, mask),
        "total": values.mT @ mask,
        "products": values.mT @ values,
    }
