"""Blocks with the same pattern, side by side in vector lanes.

A chunk is LANES blocks in which the same local unknowns stand in the same entries. Entry (i, j)
of its matrices lies at offset + (i side + j) LANES + lane. Spare lanes repeat the first block,
and are left out of every sum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers, groups, ranges
from minorant.core.jit import kernel
from minorant.solvers.cholesky.fronts import row_in_front
from minorant.solvers.cholesky.tree import Tree
from minorant.solvers.lanes import LANES
from minorant.solvers.semidefinite.program import Batch, Program, triangle


class Chunks(NamedTuple):
    """A chunk's unknowns and terms are numbered within its pattern; terms are sorted by unknown."""

    side: Integers
    active: Integers  # lanes in use
    offset: Integers  # of its matrices
    size: Integers  # how many local unknowns it has
    unknown_start: Integers  # into `unknowns`: local a of a lane is at start + lane * size + a
    value_start: Integers  # into `values`: term t of a lane is at start + t * LANES + lane
    pattern: Integers  # into `term_start` and `reach`, which have size + 1 entries for it
    term_start: Integers  # into `row` and `column`
    reach: Integers  # the entries of local unknowns 0 to a lie in this many leading rows
    row: Integers
    column: Integers
    unknowns: Integers
    values: Floats


@dataclass(frozen=True)
class _Family:
    """The blocks of a batch that share a pattern."""

    batch: int
    side: int
    blocks: Integers
    entries: Integers  # (terms,), sorted by local unknown
    locals: Integers  # (terms,)
    unknowns: Integers  # (blocks, size)
    values: Floats  # (blocks, terms)


class Layout:
    """The program's blocks by pattern. `arrange` then deals them out to threads."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._families = [
            family
            for number, batch in enumerate(program.batches)
            for family in _families(number, batch, len(program.cost))
        ]
        self._slots: list[list[tuple[Integers, Integers]]] = [[] for _ in program.batches]

    def incidence(self) -> sparse.csr_array:
        """The unknowns of each block, without the constant y[0]."""
        members = [np.sort(f.unknowns, axis=1) for f in self._families]
        ends = np.cumsum([0, *(m.shape[1] for m in members for _ in range(len(m)))])
        indices = np.concatenate([np.arange(0), *(m.ravel() for m in members)])
        shape = (len(ends) - 1, len(self._program.cost))
        return sparse.csr_array((np.ones(len(indices)), indices, ends), shape)[:, 1:]

    def work(self) -> float:
        """About the operations in one Schur complement."""
        return sum(f.values.size * f.side**2 for f in self._families)

    def arrange(self, position: Integers, threads: int) -> tuple[Chunks, list[Integers]]:
        """The chunks, and those of each thread. A thread's blocks are neighbours in the tree."""
        rank = np.append(len(position), position)
        tables: dict[str, list[Integers | Floats]] = {name: [] for name in Chunks._fields}
        ends = dict.fromkeys(("offset", "unknown_start", "value_start", "pattern", "terms"), 0)
        keys, costs = [np.arange(0)], [np.arange(0)]
        for family in self._families:
            (count, size), terms = family.unknowns.shape, len(family.entries)
            earliest = rank[family.unknowns].min(axis=1, initial=rank[0])
            order = np.argsort(earliest, kind="stable")
            slots = np.arange(-(-count // LANES) * LANES).reshape(-1, LANES)
            members = order[np.where(slots < count, slots, slots[:, :1])]
            rows, columns = (index[family.entries] for index in triangle(family.side))
            starts = np.searchsorted(family.locals, np.arange(size + 1))
            strides = {"offset": family.side**2, "unknown_start": size, "value_start": terms}
            for name, stride in strides.items():
                tables[name].append(ends[name] + stride * slots[:, 0])
                ends[name] += stride * slots.size
            offsets = tables["offset"][-1][:, None] + np.arange(LANES)
            self._slots[family.batch].append((family.blocks[order], offsets.ravel()[:count]))
            each = {"side": family.side, "size": size, "pattern": ends["pattern"]}
            for name, value in each.items():
                tables[name].append(np.full(len(slots), value))
            tables["active"].append((slots < count).sum(axis=1))
            tables["term_start"].append(starts + ends["terms"])
            tables["reach"].append(np.append(np.maximum.accumulate(rows + 1)[starts[1:] - 1], 0))
            tables["row"].append(rows)
            tables["column"].append(columns)
            tables["unknowns"].append(family.unknowns[members].ravel())
            tables["values"].append(family.values[members].swapaxes(1, 2).ravel())
            ends["pattern"] += size + 1
            ends["terms"] += terms
            keys.append(earliest[members[:, 0]])
            costs.append(
                np.full(len(slots), family.side**2 * (terms + 30 * family.side) + 8 * size**2)
            )
        self.length = ends["offset"]
        joined = {name: np.concatenate([np.arange(0), *parts]) for name, parts in tables.items()}
        values, joined["values"] = joined["values"], blank(len(joined["values"]))
        joined["values"][:] = values
        order = np.argsort(np.concatenate(keys), kind="stable")
        cost = np.concatenate(costs)[order]
        share = (np.cumsum(cost) - cost / 2) * threads // max(cost.sum(), 1)
        return Chunks(**joined), [order[share == part] for part in range(threads)]

    def unpack(self, matrices: Floats) -> tuple[Floats, ...]:
        """One (blocks, side, side) array for each batch."""
        unpacked = []
        for batch, slots in zip(self._program.batches, self._slots, strict=True):
            full = np.empty((len(batch), batch.side**2))
            for blocks, offsets in slots:
                full[blocks] = matrices[offsets[:, None] + LANES * np.arange(batch.side**2)]
            unpacked.append(full.reshape(-1, batch.side, batch.side))
        return tuple(unpacked)


def blank(length: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    padded = np.zeros(length + LANES)
    start = -padded.ctypes.data // 8 % LANES
    return padded[start : start + length]


def _families(number: int, batch: Batch, unknowns: int) -> list[_Family]:
    matrix, entries = batch.matrix, len(triangle(batch.side)[0])
    matrix.sum_duplicates()
    starts, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    local = _local_numbers(starts[::entries].copy(), indices, unknowns)
    entry = (np.arange(matrix.shape[0]) % entries).repeat(np.diff(starts))
    firsts, lengths = starts[:-1:entries], np.diff(starts[::entries])
    found = []
    for blocks in groups(lengths):
        offsets = ranges(firsts[blocks], lengths[blocks]).reshape(len(blocks), -1)
        codes = local[offsets] * entries + entry[offsets]
        by_pattern: dict[bytes, list[int]] = {}
        for index, code in enumerate(codes):
            by_pattern.setdefault(code.tobytes(), []).append(index)
        for same in by_pattern.values():
            terms = offsets[same][:, np.argsort(codes[same[0]])]
            heads = np.flatnonzero(np.diff(local[terms[0]], prepend=-1))
            pattern = entry[terms[0]], local[terms[0]]
            data = indices[terms[:, heads]], matrix.data[terms]
            found.append(_Family(number, batch.side, blocks[same], *pattern, *data))
    return found


@kernel
def _local_numbers(starts: Integers, indices: Integers, unknowns: int) -> Integers:
    """Number each block's unknowns in the order in which its terms mention them."""
    local, seen, number = np.full(len(indices), 0), np.full(unknowns, -1), np.full(unknowns, 0)
    for block in range(len(starts) - 1):
        count = 0
        for term in range(starts[block], starts[block + 1]):
            if seen[indices[term]] != block:
                seen[indices[term]], number[indices[term]] = block, count
                count += 1
            local[term] = number[indices[term]]
    return local


class Targets(NamedTuple):
    """Where the Schur complement goes. The first three arrays run beside `Chunks.unknowns`.

    If local a is eliminated no later than b, their entry is column[a] + rows[table[a] + b].
    """

    position: Integers  # -1 for the constant
    column: Integers
    table: Integers
    rows: Integers


def targets(
    chunks: Chunks, parts: list[Integers], tree: Tree
) -> tuple[Targets, Integers, Integers]:
    """Also the entries that threads must not share, and their private copies beyond the factor."""
    position = np.append(-1, tree.position)[chunks.unknowns]
    column, taken = tree.column[position], np.zeros(len(tree.position), dtype=bool)
    heights, end = np.diff(tree.row_start)[tree.front_at], tree.panel[-1]
    shared = [np.arange(0)]
    for part in parts:
        slots = ranges(chunks.unknown_start[part], chunks.size[part] * LANES)
        slots = slots[position[slots] >= 0]
        mine = np.bincount(position[slots], minlength=len(taken)) > 0
        both, moved = np.flatnonzero(mine & taken), tree.column.copy()
        moved[both] = end + np.cumsum(heights[both]) - heights[both]
        column[slots] = moved[position[slots]]
        shared.append(both)
        end += heights[both].sum()
        taken |= mine
    both = np.concatenate(shared)
    table, rows = _row_tables(chunks, position, tree)
    return Targets(position, column, table, rows), tree.column[both], heights[both]


@kernel
def _row_tables(chunks: Chunks, position: Integers, tree: Tree) -> tuple[Integers, Integers]:
    """For each block and each front that it meets, the rows of the block's unknowns there."""
    table, rows = np.full(len(position), 0), np.full(0, 0)
    seen, place = np.full(len(tree.parent), -1), np.full(len(tree.parent), 0)
    for filling in (False, True):
        end = 0
        for chunk in range(len(chunks.side)):
            size = chunks.size[chunk]
            for lane in range(chunks.active[chunk]):
                start = chunks.unknown_start[chunk] + lane * size
                for a in range(start, start + size):
                    if position[a] < 0:
                        continue
                    front = tree.front_at[position[a]]
                    if seen[front] != 2 * start + filling:
                        seen[front], place[front] = 2 * start + filling, end
                        for b in range(size if filling else 0):
                            if position[start + b] >= tree.first[front]:
                                rows[end + b] = row_in_front(tree, front, position[start + b])
                        end += size
                    table[a] = place[front]
        if not filling:
            rows = np.full(end, 0)
    return table, rows
