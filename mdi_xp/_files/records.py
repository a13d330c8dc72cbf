"""Where each cell of delimited text lies, so that gaps can be filled without touching another byte.

No CSV reader reports that. The splitting here is tested against the `csv` module.
"""

import re
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import contents, matches, offsets
from .grid import in_parallel

BLOCK_BYTES = 1 << 20  # small enough to stay in cache
_CR, _LF, _QUOTE, _SPACE = b'\r\n" '
_LINE_END = re.compile(rb"\r\n?|\n")


@dataclass(frozen=True)
class Records:
    """A block of whole rows."""

    data: memoryview  # UTF-8
    delimiter: str
    starts: np.ndarray  # of each cell
    ends: np.ndarray
    counts: np.ndarray  # of cells in each row
    heights: np.ndarray  # of each row, in lines

    def all_text(self, width: int) -> tuple[np.ndarray, pa.Array]:
        """The cells that hold anything: their flat positions in a grid of this width, and their text."""
        at = np.flatnonzero(self.ends > self.starts)
        text = self._text(at)
        if (self.counts != width).any():
            at += np.repeat(np.arange(len(self.counts)) * width - _firsts(self.counts), self.counts)[at]
        filled = np.diff(offsets(text)) > 0
        return (at, text) if filled.all() else (at[filled], text.filter(filled))

    def texts(self, rows: np.ndarray, columns: np.ndarray) -> pa.Array:
        present = columns < self.counts[rows]
        text = self._text((_firsts(self.counts)[rows] + columns)[present])
        text = text.take(pa.array(np.cumsum(present) - 1, mask=~present))
        return pc.if_else(pc.equal(text, ""), None, text)

    def splice(self, rows: np.ndarray, columns: np.ndarray, texts: pa.Array, decimal: str) -> np.ndarray:
        """The block's bytes with `texts` in place of some cells."""
        # A cell past the end of a short row goes after the row's last, behind the delimiters it lacks.
        last = self.counts[rows] - 1
        cells = _firsts(self.counts)[rows] + np.minimum(columns, last)
        previous = np.where(np.diff(rows, prepend=-1) == 0, np.roll(columns, 1), -1)
        lacking = np.maximum(columns - np.maximum(previous, last), 0)
        ends = self.ends[cells]
        starts = np.where(lacking > 0, ends, self.starts[cells])
        data = np.frombuffer(self.data, np.uint8)
        starts += (starts < ends) & (data.take(starts, mode="clip") == _SPACE)
        quoted = (starts < ends) & (data.take(starts, mode="clip") == _QUOTE)
        quoted |= decimal == self.delimiter
        if np.isin(contents(texts), (ord(self.delimiter), _QUOTE, _CR, _LF)).any():
            quoted |= matches(texts, f'(?s).*[{self.delimiter}"\r\n].*')
            texts = pc.replace_substring(texts, '"', '""')

        if quoted.any() or lacking.any():
            quotes, nothing = _repeat('"', quoted), pa.scalar("", pa.large_string())
            lead = _repeat(self.delimiter, lacking)
            texts = pc.binary_join_element_wise(lead, quotes, texts, quotes, nothing)
        pieces = self._cut(starts, ends)
        order = np.arange(len(pieces))
        order[1::2] = len(pieces) + np.arange(len(texts))
        return contents(pa.concat_arrays([pieces, texts]).take(order))

    def _text(self, cells: np.ndarray) -> pa.Array:
        pieces = self._cut(self.starts[cells], self.ends[cells])
        return _bare(pieces.take(np.arange(1, len(pieces), 2)))

    def _cut(self, starts: np.ndarray, ends: np.ndarray) -> pa.Array:
        """The block as strings, without a copy: the spans at odd indices, what lies between at even."""
        edges = np.empty(2 * len(starts) + 2, np.int64)
        edges[0], edges[1:-1:2], edges[2:-1:2], edges[-1] = 0, starts, ends, len(self.data)
        buffers = pa.py_buffer(edges), pa.py_buffer(self.data)
        return pa.LargeStringArray.from_buffers(len(edges) - 1, *buffers)


def split(data: bytes, delimiter: str) -> list[Records]:
    # A quote counts only around a whole cell, so the one in 5" pipe is a plain character.
    mark = re.escape(delimiter)
    quoted = rf'"(?:(?<![^{mark}\r\n]")|(?<={mark} "))[^"]*(?:""[^"]*)*"(?= *(?:[{mark}\r\n]|\Z))'
    found = re.finditer(quoted.encode(), data)
    quotes = np.fromiter(chain.from_iterable(map(re.Match.span, found)), np.int64)  # start, end, start, ...

    cuts, position = [0], BLOCK_BYTES
    while (line_end := _LINE_END.search(data, position)) and line_end.end() < len(data):
        position = line_end.end()
        if np.searchsorted(quotes, position) % 2 == 0:
            cuts.append(position)
            position += BLOCK_BYTES

    def block(start: int, stop: int) -> Records:
        own = quotes[np.searchsorted(quotes, start) : np.searchsorted(quotes, stop, side="right")]
        return _split_block(memoryview(data)[start:stop], delimiter, own - start)

    return list(in_parallel(block, pairwise([*cuts, len(data)])))


def _split_block(data: memoryview, delimiter: str, quotes: np.ndarray) -> Records:
    array = np.frombuffer(data, np.uint8)
    if not len(array) or array[-1] not in (_CR, _LF):
        array = np.append(array, np.uint8(_LF))
    ends = np.flatnonzero((array == ord(delimiter)) | (array == _LF) | (array == _CR))
    nexts, closes_row = ends + 1, array[ends] != ord(delimiter)
    line_ends = ends[closes_row]
    second = (array[line_ends] == _LF) & (array.take(line_ends - 1, mode="clip") == _CR)  # of CR LF
    if second.any() or len(quotes):
        keep = np.searchsorted(quotes, ends, side="right") % 2 == 0
        seconds = np.flatnonzero(closes_row)[second]
        keep[seconds], nexts[seconds - 1] = False, nexts[seconds]
        ends, nexts, closes_row, line_ends = ends[keep], nexts[keep], closes_row[keep], line_ends[~second]
    starts = np.append(0, nexts[:-1])
    if delimiter == " ":  # a run of spaces is one delimiter
        keep = (ends > starts) | closes_row
        starts, ends, closes_row = starts[keep], ends[keep], closes_row[keep]
    counts = np.diff(np.flatnonzero(closes_row), prepend=-1)
    heights = np.diff(np.searchsorted(line_ends, ends[closes_row]), prepend=-1)
    return Records(data, delimiter, starts.astype(np.int32), ends.astype(np.int32), counts, heights)


def _firsts(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts) - counts


def _bare(text: pa.Array) -> pa.Array:
    """Without padding and quotes."""
    if contents(text).view(np.int8).min(initial=127) > _QUOTE:  # spaces and non-ASCII bytes lie below
        return text
    text = pc.utf8_trim_whitespace(text)
    quoted = pc.and_(pc.starts_with(text, '"'), pc.ends_with(text, '"'))
    inner = pc.replace_substring(pc.utf8_slice_codeunits(text.filter(quoted), 1, -1), '""', '"')
    return pc.replace_with_mask(text, quoted, pc.utf8_trim_whitespace(inner))


def _repeat(character: str, times: np.ndarray) -> pa.Array:
    return pc.binary_repeat(pa.scalar(character, pa.large_string()), pa.array(times.astype(np.int64)))
