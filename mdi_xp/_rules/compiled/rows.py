"""The kernel for TSR, PMP and PPCA, and one for a block's cross-products.

Rows go in batches, as many as two vectors have lanes. Sums over columns run along each row, and the
batch's small systems are solved side by side. K is padded to two vectors, and A to a `TILE`.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

from . import cholesky
from .language import INDEX, Cells, Span, Value, Variable, maximum, minimum, spans, steps, when, where
from .machine import kernel

TILE = 4  # sums of two vectors each fill half of the CPU's registers or less


class Model(NamedTuple):
    columns: Any  # (4, K) the mean, 1 / spread, and the bounds
    basis: Any  # (A, K)
    numbers: Any  # (3,) the pivots' relative floor, the size it is added to, and noise for the diagonal
    sizes: Any  # (2, A) what rounding in a diagonal entry is relative to besides itself: by cell, and by gaps
    # Only for a regression, which has responses S L of its own for each row:
    keys: Any  # (2, K, A) the loadings, and their negatives
    panels: Any  # (K / wide, K, wide) of S
    starts: Any  # (2, A, K) zeros, and S P


class Room(NamedTuple):
    """The first three keep every batch if their first axis is that long."""

    centred: Any  # (1, batch, K)
    mask: Any  # (1, batch, K)
    systems: Any  # (1, A + 3, A, batch) at the end the inverses, the solutions and the factors' 1 / L_jj
    lists: Any  # (batch, K + 3) of columns; then their number, and whether they are the gaps
    counts: Any  # (2, batch) observed cells, and the same truth as a number
    responses: Any  # (batch, A, K)


@kernel
def fill_rows(
    values: Cells,
    observed: Cells,
    model: Model,
    room: Room,
    limit: Cells,  # (1,) a row whose system magnifies rounding more than this is left as it is,
    left: Cells,  # (n + batch,) and is marked here
    totals: Cells,  # (2,) float64 zeros: the gaps' squared change and size
    rank: Value,
    shortcut: Value,  # 1 lets a row's S L be S P less its gaps' part, where they are the fewer
    *,
    count: int,  # of lanes
    regress: bool,
) -> None:
    n_rows, batch = values.shape[0], Span(0, 2 * count)
    for first in steps(n_rows, by=batch.lanes):
        used = minimum(n_rows - first, batch.lanes)
        slot = minimum(first // batch.lanes, room.mask.shape[0] - 1)
        centred, mask, system = room.centred[slot], room.mask[slot], room.systems[slot]
        for b in steps(used):
            seen = _read(values[first + b], observed[first + b], model, centred[b], mask[b], count)
            room.counts[0, b] = seen
            if regress:
                room.counts[1, b] = _list(observed[first + b], seen, shortcut, room.lists[b]).to(mask.element)
        if regress:
            _respond(model, room, used, batch.lanes)
        for b in steps(used):
            responses = room.responses[b] if regress else model.basis
            _equations(system, b, model.basis, responses, centred[b], mask[b], count)
        left[Span(first, batch.lanes)] = _solve(system, model, room.counts, rank, batch) > limit[0]
        change, size = mask.zeros(count), mask.zeros(count)
        for b in steps(used):
            with when(left[first + b] ^ 1):
                responses = room.responses[b] if regress else model.basis
                latent = system[system.shape[1]]
                _refill(values[first + b], mask[b], model.columns, responses, latent, b, change, size)
        totals[0] += change.sum().to(totals.element)
        totals[1] += size.sum().to(totals.element)


def _read(row: Cells, observed: Cells, model: Model, centred: Cells, mask: Cells, count: int) -> Value:
    """Set a row's centred cells and mask. Returns how many are observed."""
    mean, seen = model.columns[0], mask.zeros(count)
    for k in spans(row.shape[0], count):
        known = observed.get(k) > 0
        mask[k] = ones = known.to(mask.element)
        centred[k] = where(known, row.get(k) - mean[k], 0)
        seen += ones
    return seen.sum()


def _list(observed: Cells, seen: Value, shortcut: Value, columns: Cells) -> Value:
    """List a row's observed columns, or its gaps. Returns whether it was the gaps."""
    (width,), found = observed.shape, Variable(0)
    by_gaps = (2 * seen > width.to(seen.read().type)) & (shortcut > 0)
    for j in steps(width):  # no branch, since random gaps cannot be predicted
        columns[found] = j
        found += (observed[j] ^ by_gaps).to(INDEX)
    columns[width + 1], columns[width + 2] = found, by_gaps.to(INDEX)
    return by_gaps


def _tile(sums: list[Variable], rows: Iterable[Value], left: Cells, a: Value, right: Cells, k: Span) -> None:
    """Add left[j, a + i] right[j, k] over `rows` to sums[i]."""
    for j in rows:
        vector, numbers = right[j, k], left[j]
        for i, total in enumerate(sums):
            total += numbers[a + i] * vector


def _respond(model: Model, room: Room, used: Value, wide: int) -> None:
    """S L for a batch of rows. One panel of S at a time serves them all, and so stays in the cache."""
    _, width, size = model.keys.shape
    for p in steps(model.panels.shape[0]):
        k = Span(p * wide, wide)
        for b in steps(used):
            columns = room.lists[b]
            length, side = columns[width + 1], columns[width + 2]
            for a in steps(size, by=TILE):
                sums = [Variable(model.starts[side, a + i, k]) for i in range(TILE)]
                listed = (columns[t] for t in steps(length))
                _tile(sums, listed, model.keys[side], a, model.panels[p], Span(0, wide))
                for i, total in enumerate(sums):
                    room.responses[b, a + i, k] = total


def _equations(
    system: Cells, lane: Value, basis: Cells, responses: Cells, centred: Cells, mask: Cells, count: int
) -> None:
    """Over a row's observed columns: the lower triangle of responses basis', and centred basis' below it."""
    size, width = basis.shape

    def block(b: Value, a: Value, pairs: list[tuple[int, int]]) -> None:
        sums = [mask.zeros(count) for _ in pairs]
        for k in spans(width, count):
            keys = [basis[a + j, k] * mask[k] for j in range(TILE)]
            rows = [*(responses[b + i, k] for i in range(TILE)), centred[k]]
            for total, (i, j) in zip(sums, pairs, strict=True):
                total += rows[i] * keys[j]
        for total, (i, j) in zip(sums, pairs, strict=True):
            system[b + i if i < TILE else size, a + j, lane] = total.sum()

    for b in steps(size, by=TILE):
        for a in steps(b, by=TILE):
            block(b, a, list(product(range(TILE), repeat=2)))
        block(b, b, [(i, j) for i, j in product(range(TILE + 1), range(TILE)) if j <= i])


def _solve(system: Cells, model: Model, counts: Cells, rank: Value, batch: Span) -> Value:
    """Solve and invert, dropping lost pivots. Returns how much each system magnifies rounding."""
    size, (floor, scale, noise) = system.shape[1], (model.numbers[i] for i in range(3))
    seen, by_gaps, roots, gross = counts[0, batch], counts[1, batch], system[size + 1], system[size + 2]
    doubt = system.zeros(batch.lanes)

    def root(a: Value, pivot: Value) -> Value:
        diagonal = system[a, a, batch]
        diagonal = maximum(diagonal, diagonal * -1) + noise
        wanted = where(a < rank, where(noise > 0, seen + float("inf"), seen), 0) > a.to(system.element)
        kept = wanted & (pivot + noise > floor * (diagonal + scale))
        doubt.set(where(wanted ^ kept, float("inf"), doubt))
        gross[a, batch] = diagonal + seen * model.sizes[0, a] + by_gaps * model.sizes[1, a]
        roots[a, batch] = where(kept, (pivot + noise).inverse_root(), 0)
        return roots[a, batch]

    cholesky.solve(system, size, batch, root)
    cholesky.invert(system, size, batch)
    for a in steps(size):
        doubt += gross[a, batch] * system[a, a, batch]
    return doubt


def _refill(
    row: Cells,
    mask: Cells,
    columns: Cells,
    responses: Cells,
    latent: Cells,
    lane: Value,
    change: Variable,
    size: Variable,
) -> None:
    """Fill a row's gaps with mean + latent responses, and add their squared change and size."""
    (mean, per_spread, low, high), count = (columns[i] for i in range(4)), change.read().type.count
    for k in spans(row.shape[0], count):
        total = Variable(mean[k])
        for a in steps(responses.shape[0], by=TILE):
            for i in range(TILE):
                total += latent[a + i, lane] * responses[a + i, k]
        old, seen = row.get(k), mask[k] > 0
        new = where(seen, old, minimum(maximum(total, low[k]), high[k]))
        row.put(k, new)
        moved, gaps = (new - old) * per_spread[k], where(seen, 0, new * per_spread[k])
        change += moved * moved
        size += gaps * gaps


@kernel
def cross_products(values: Cells, tile: Cells, out: Cells, *, count: int) -> None:
    """Put values' [values, 1] in the float64 zeros of `out`, through a padded `tile` of rows."""
    (n_rows, width), (height, stride), wide = values.shape, tile.shape, 2 * count
    for first in steps(n_rows, by=height):
        used = minimum(n_rows - first, height)
        for i in steps(used):
            for k in spans(width, count):
                tile[i, k] = values[first + i].get(k)
            tile[i, width] = 1
        for a in steps(width, by=TILE):
            for start in steps(a & -wide, stride, by=wide):
                sums, k = [tile.zeros(wide) for _ in range(TILE)], Span(start, wide)
                _tile(sums, steps(used), tile, a, tile, k)
                for i, total in enumerate(sums):
                    out[a + i, k] += total.to(out.element)
    for a in steps(width):
        for j in steps(a):
            out[a, j] = out[j, a]
