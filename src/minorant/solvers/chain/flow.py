"""Balancing forces by a maximum flow, with Goldberg and Tarjan's push and relabel
(doi:10.1145/48014.61051). `residual` is the capacity that each arc has left.

It is written here because SciPy's maximum flow takes only 32-bit integers, and these capacities
span twenty orders of magnitude and must start from the flow of the previous round.
"""

import numpy as np

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers
from minorant.core.jit import kernel
from minorant.forms.chain.form import ChainForm


class Network:
    """The force `flows[e]` between each pair j < k. It adds to k's load and takes from j's."""

    def __init__(self, form: ChainForm) -> None:
        self.first, self.second = form.pairs
        self.weights = form.weights
        self.flows = np.zeros(len(self.weights))
        #: A net force below this is rounding.
        self.tolerance = 16 * EPSILON * (form.coupling.strength + np.abs(form.pulls).sum())
        self._negligible = self.tolerance / (10 * form.size)
        arcs = 2 * len(self.weights)
        self._heads, self._reverse, self._pair = np.empty((3, arcs), dtype=np.int32)
        self._residual, self._sent = np.empty((2, arcs))

    @property
    def subgradient(self) -> Floats:
        return self.flows / self.weights

    def balance(self, pulls: Floats, low: Floats, high: Floats) -> tuple[Booleans, float]:
        """Meet the pulls as far as slopes from `low` to `high` allow.

        Returns the phases that are pulled up harder than the others can hold them, and that
        surplus. It is 0 if all forces balance.
        """
        count = len(pulls)
        excess, starts = pulls.copy(), np.zeros(count + 1, dtype=np.int64)
        pairs = self.first, self.second, self.weights, low, high, self.flows
        _clip(*pairs, excess, starts[1:])
        starts = starts.cumsum()
        _connect(*pairs, starts[:-1].copy(), self._heads, self._reverse, self._pair, self._residual)
        self._sent[: starts[-1]] = 0
        labels, queue, cursors = np.empty((3, count), dtype=np.int64)
        graph = starts, self._heads, self._reverse, self._residual, excess, self._negligible
        while _measure(*graph, labels, queue):
            _discharge(*graph, labels, queue, cursors, self._sent)
        _collect(self._pair[: starts[-1]], self._reverse, self._sent, self.flows)
        stuck = labels == count
        surplus = float(excess[stuck].sum())
        return stuck, surplus if surplus > self.tolerance and not stuck.all() else 0.0


@kernel
def _clip(
    first: Integers,
    second: Integers,
    weights: Floats,
    low: Floats,
    high: Floats,
    flows: Floats,
    excess: Floats,
    degrees: Integers,
) -> None:
    """Put the flows within their limits, take them off the excesses and count each node's arcs."""
    for e in range(len(flows)):
        flows[e] = min(max(flows[e], weights[e] * low[e]), weights[e] * high[e])
        excess[first[e]] += flows[e]
        excess[second[e]] -= flows[e]
        if low[e] < high[e]:
            degrees[first[e]] += 1
            degrees[second[e]] += 1


@kernel
def _connect(
    first: Integers,
    second: Integers,
    weights: Floats,
    low: Floats,
    high: Floats,
    flows: Floats,
    ends: Integers,
    heads: Integers,
    reverse: Integers,
    pair: Integers,
    residual: Floats,
) -> None:
    """Two arcs for each pair on a kink. The one from k to j raises the flow and names the pair."""
    for e in range(len(flows)):
        if low[e] < high[e]:
            j, k = first[e], second[e]
            up, down = ends[k], ends[j]
            ends[k] += 1
            ends[j] += 1
            heads[up], reverse[up], pair[up] = j, down, e
            heads[down], reverse[down], pair[down] = k, up, -1
            residual[up] = weights[e] * high[e] - flows[e]
            residual[down] = flows[e] - weights[e] * low[e]


@kernel
def _measure(
    starts: Integers,
    heads: Integers,
    reverse: Integers,
    residual: Floats,
    excess: Floats,
    negligible: float,
    labels: Integers,
    queue: Integers,
) -> bool:
    """Label each node with its distance to a deficit, and say whether an excess can reach one."""
    count, found, done, active = len(labels), 0, 0, False
    for node in range(count):
        labels[node] = count
        if excess[node] < -negligible:
            labels[node], queue[found] = 0, node
            found += 1
    while done < found < count:
        node = queue[done]
        done += 1
        for arc in range(starts[node], starts[node + 1]):
            other = heads[arc]
            if labels[other] == count and residual[reverse[arc]] > 0:
                labels[other], queue[found] = labels[node] + 1, other
                found += 1
                active |= excess[other] > negligible
    return active


@kernel
def _discharge(
    starts: Integers,
    heads: Integers,
    reverse: Integers,
    residual: Floats,
    excess: Floats,
    negligible: float,
    labels: Integers,
    queue: Integers,
    cursors: Integers,
    sent: Floats,
) -> None:
    """Push excesses downhill, first in and first out, until the labels are worth measuring anew."""
    count, added, done, relabels = len(labels), 0, 0, 0
    for node in range(count):
        cursors[node] = starts[node]
        if excess[node] > negligible and labels[node] < count:
            queue[added] = node
            added += 1
    while done < added and relabels < count:
        node = queue[done % count]
        done += 1
        while excess[node] > negligible and labels[node] < count:
            arc = cursors[node]
            if arc == starts[node + 1]:
                lowest = count - 1
                for arc in range(starts[node], starts[node + 1]):
                    if residual[arc] > 0:
                        lowest = min(lowest, labels[heads[arc]])
                labels[node], cursors[node] = lowest + 1, starts[node]
                relabels += 1
            elif residual[arc] > 0 and labels[heads[arc]] < labels[node]:
                other, amount = heads[arc], min(excess[node], residual[arc])
                if excess[other] <= negligible < excess[other] + amount:
                    queue[added % count] = other
                    added += 1
                residual[arc] -= amount
                residual[reverse[arc]] += amount
                sent[arc] += amount
                excess[node] -= amount
                excess[other] += amount
            else:
                cursors[node] += 1


@kernel
def _collect(pair: Integers, reverse: Integers, sent: Floats, flows: Floats) -> None:
    for arc in range(len(pair)):
        if pair[arc] >= 0:
            flows[pair[arc]] += sent[arc] - sent[reverse[arc]]
