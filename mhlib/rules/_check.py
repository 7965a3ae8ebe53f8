"""Compare traced calls of the operational rule with real ones.

Calling the rule at every pair of a strategic and an operational node would cost their product.
The check costs their sum. It calls the rule with real values

- at every operational node, under strategic nodes with extreme data;
- under every strategic node, at an operational node drawn at random;
- at up to ``EXTRA`` more pairs: first those where extreme or rare data meet, then random ones.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from mhlib.errors import ModelError
from mhlib.rules._call import Call
from mhlib.rules._record import Pattern, Record
from mhlib.rules._walk import Family, Walk, free_blocks

EXTRA = 150
FEW = 12
"""Data with at most so many distinct values may be labels, and each value is tried."""
ROUNDING = 1e-10
"""Arrays and single numbers are multiplied and added in different orders."""


def find_mismatch(family: Family, walks: list[Walk]) -> str | None:
    """How the first real call that disagrees with ``walks`` does so, or ``None``."""
    return _Check(family, walks).run()


def raise_real_errors(family: Family) -> None:
    """Make the check's calls alone, so that a plain mistake shows before any slow way is tried."""
    _Check(family, []).run()


class _Check:
    def __init__(self, family: Family, walks: list[Walk]) -> None:
        self.family, self.tree = family, family.shape
        self.homes = {
            host: (walk, row) for walk in walks for row, host in enumerate(walk.hosts.tolist())
        }
        self.can_borrow = True

    def run(self) -> str | None:
        notable = _notable_hosts(self.family)
        guests: dict[int, list[int]] = {}
        for host, node in _pairs(self.family, notable):
            guests.setdefault(node, []).append(host)
        for host, nodes in zip(itertools.cycle(notable), self._cover()):
            if mismatch := self._walk(host, nodes, guests):
                return mismatch
            free_blocks()
        return None

    def _cover(self) -> Iterator[list[int]]:
        """Parts of the subtree, each with its ancestors, that together hold all its nodes."""
        leaves = self.tree.leaves
        is_fan = len(self.tree) == len(leaves) * self.tree.depth
        # Shared ancestors are called once for each part, so then there are few parts.
        for nodes in np.array_split(leaves, min(len(leaves), 64 if is_fan else 4)):
            levels = [nodes]
            while len(levels) < self.tree.depth:
                levels.append(self.tree.parent[levels[-1]])
            yield np.unique(levels).tolist()

    def _walk(self, host: int, nodes: list[int], guests: dict[int, list[int]]) -> str | None:
        calls = self.family.calls(host, nodes)
        for node, call in calls.items():
            if self._compare(host, call):
                return self._confirm(host, node, call)
        for node, call in calls.items():
            for guest in guests.pop(node, ()):
                if mismatch := self._visit(guest, node, call.parent):
                    return mismatch
        return None

    def _visit(self, host: int, node: int, borrowed: Call | None) -> str | None:
        """Check one pair with one call, by borrowing the parent made under another host.

        That serves a rule that takes only variables from earlier periods. For any other it gives
        a false alarm, once; from then on strategic nodes are checked in the first period.
        """
        if not self.can_borrow:
            node, borrowed = int(self.tree.ancestors(node, 1)), None
        try:
            if not self._compare(host, self.family.call(host, node, borrowed)):
                return None
        except ModelError:
            pass  # if the error is real, the next call raises it again
        self.can_borrow = False
        call = self._with_ancestors(host, node)
        return self._compare(host, call) and self._confirm(host, node, call)

    def _with_ancestors(self, host: int, node: int) -> Call:
        return self.family.calls(host, self.tree.path(node).tolist())[node]

    def _confirm(self, host: int, node: int, call: Call) -> str:
        """Describe a mismatch, unless the rule does not even agree with itself."""
        again = self._with_ancestors(host, node).record
        if difference := _difference(call.record, again, again.at(0, 0)):
            raise unrepeatable(f"at {call.place}, {difference}")
        return f"at {call.place}, {self._compare(host, call)}"

    def _compare(self, host: int, call: Call) -> str | None:
        if not self.homes:
            return None
        walk, row = self.homes[host]
        records, rank = walk.periods[call.level - 1], self.tree.rank[call.nodes[0]]
        traced = records[rank % len(records)]
        return _difference(call.record, traced, traced.at(row, rank))


def unrepeatable(evidence: str) -> ModelError:
    """The refusal of a rule whose answers depend on how often it has been called."""
    return ModelError(
        f"the operational rule does not give the same answer twice: {evidence}. Put random draws "
        "and counters in the tree's data, or pass trace=False to build, which calls the rule "
        "exactly once for each node"
    )


def _difference(real: Record, other: Record, numbers: np.ndarray) -> str | None:
    """How a real call differs from another record, whose coefficients there are ``numbers``."""
    wanted, pattern = real.at(0, 0), other.pattern
    if real.pattern is not pattern:
        odd, positions = _match(real.pattern, pattern)
        if odd:
            return f"{odd} differs"
        if positions.min() < 0:
            missing = int(positions.argmin())
            return f"{real.pattern.describe(missing)} is {wanted[missing]:g}, not 0"
        # A real call lacks the terms whose coefficient is 0 there.
        wanted = np.bincount(positions, wanted, len(numbers))
    for position in (wanted != numbers).nonzero()[0].tolist():
        one, another = wanted.item(position), numbers.item(position)
        if not (
            math.isclose(one, another, rel_tol=ROUNDING)
            or (math.isnan(one) and math.isnan(another))
        ):
            return f"{pattern.describe(position)} is {one:.12g}, not {another:.12g}"
    return None


@functools.lru_cache(maxsize=16)
def _match(real: Pattern, other: Pattern) -> tuple[str | None, np.ndarray]:
    """What only one of them declares, and where ``real``'s coefficients are in ``other``, or -1."""
    ours, theirs = real.declared, other.declared
    positions = np.array([other.slots.get(key, -1) for key in real.slots])
    odd = set(zip(ours.variables, ours.integer, strict=True))
    odd ^= set(zip(theirs.variables, theirs.integer, strict=True))
    if odd:
        return f"the variable {min(odd)[0]}", positions
    rows = (set(ours.rows) ^ set(theirs.rows)) | (set(ours.expected) ^ set(theirs.expected))
    return f"the constraint {min(rows)}" if rows else None, positions


def _landmarks(values: np.ndarray) -> list[int]:
    """Where an array, flattened along its nodes, has its extremes or each of its few values."""
    if values.dtype == object or values.ndim > 1:
        return []
    found = [int(values.argmax()), int(values.argmin())]
    if len(np.unique(values[:1000])) <= FEW:  # spares the sorting of most long arrays
        _, first, counts = np.unique(values, return_index=True, return_counts=True)
        found += first[np.argsort(counts)[:FEW]].tolist()
    return found


def _in_turn(lists: Iterable[list]) -> list:
    """The first of each list, then the second of each, and so on, without repeats."""
    mixed = itertools.chain(*itertools.zip_longest(*lists))
    return [entry for entry in dict.fromkeys(mixed) if entry is not None]


def _notable_hosts(family: Family) -> list[int]:
    hosts, tree = family.hosts, family.strategic[0].tree
    columns = [*tree.data.values(), tree.level, tree.probability]
    return hosts[_in_turn(_landmarks(column[hosts]) for column in columns)].tolist()


def _pairs(family: Family, notable: list[int]) -> list[tuple[int, int]]:
    """The pairs of strategic and operational node to check, beside the cover of the subtree."""
    hosts, size = family.hosts, len(family.shape)
    random = np.random.default_rng(0)  # the same program is always checked in the same way
    notable_nodes, own = [[size - 1, 0]], []
    for name in sorted(family.used):
        column = family.column(name, hosts)
        found = _landmarks(column.reshape(-1, *column.shape[2:]))
        notable_nodes.append([position % size for position in found])
        if len(column) > 1:
            own.append([(int(hosts[position // size]), position % size) for position in found])
    # The most notable of both kinds come first.
    meetings = itertools.product(enumerate(notable), enumerate(_in_turn(notable_nodes)))
    ranked = sorted((max(i, j), host, node) for (i, host), (j, node) in meetings)
    drawn = np.column_stack([random.choice(hosts, EXTRA), random.integers(size, size=EXTRA)])
    extra = [*_in_turn(own), *((host, node) for _, host, node in ranked), *drawn.tolist()]
    spread = zip(hosts.tolist(), random.integers(size, size=len(hosts)).tolist(), strict=True)
    return list(dict.fromkeys([*spread, *((host, node) for host, node in extra[:EXTRA])]))
