"""Calling the operational rule all over a subtree, for one strategic node or for many."""

from __future__ import annotations

import gc
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mhlib.errors import ModelError
from mhlib.model.tree import Tree
from mhlib.model.tree_input import cells
from mhlib.rules._call import Call, Rule
from mhlib.rules._record import Record
from mhlib.rules._stand_in import StandIn

MEMORY = 200
"""A block keeps its Constraints for so many periods; the first period's, for all."""


class Walk(NamedTuple):
    """The records of a whole subtree, at the strategic nodes ``hosts``."""

    hosts: np.ndarray
    """Positions in the strategic tree, ascending."""
    periods: list[list[Record]]
    """For each period, a record for each node, or one for all."""


@dataclass(frozen=True, eq=False)
class Family:
    """The strategic nodes whose subtrees have one shape, though perhaps other data."""

    rule: Rule
    strategic: Sequence[Call]
    """The calls of the strategic rule, for the whole tree."""
    subtrees: dict[int, Tree]
    """By position in the strategic tree, ascending."""
    used: set[str] = field(default_factory=set)
    """The operational data that traced calls have read."""

    @property
    def shape(self) -> Tree:
        return next(iter(self.subtrees.values()))

    @property
    def hosts(self) -> np.ndarray:
        return np.array(list(self.subtrees))

    def column(self, name: str, hosts: np.ndarray) -> np.ndarray:
        """Operational data as ``[host, operational node]``, with one row if all hosts agree."""
        columns = [self.subtrees[host].data[name] for host in hosts.tolist()]
        if all(column is columns[0] for column in columns):
            return columns[0][None]
        if len({(each.shape, each.dtype.kind in "iuf" or each.dtype) for each in columns}) == 1:
            return np.stack(columns)
        entries = [None, *(cell for column in columns for cell in column)]  # None keeps objects
        return cells(entries)[1:].reshape(len(columns), -1)

    def call(self, host: int, node: int, parent: Call | None) -> Call:
        """The definition: one call for one node, with real values."""
        nodes = range(node, node + 1)
        return Call(self.rule, self.subtrees[host], nodes, parent, self.strategic[host])

    def calls(self, host: int, nodes: Iterable[int]) -> dict[int, Call]:
        """Real calls at ``nodes``, which are ascending and include their ancestors."""
        parents, calls = self.shape.parent, {}  # type: ignore[var-annotated]
        recent: deque[Call] = deque()
        try:
            for node in nodes:
                calls[node] = self.call(host, node, calls.get(parents[node]))
                _remember(calls[node], recent)
        finally:  # a change to the strategic node may be the true cause of an error
            self.strategic[host].check_untouched()
        for call in calls.values():
            call.check_untouched()
        return calls

    def node_by_node(self, host: int) -> Walk:
        """A real call at every node of one subtree."""
        tree = self.shape
        records = [call.record for call in self.calls(host, range(len(tree))).values()]
        levels = [_level(tree, period) for period in range(1, tree.depth + 1)]
        return self._finish([host], [records[level.start : level.stop] for level in levels])

    def traced(self, hosts: np.ndarray, by_period: bool) -> Walk:
        """One call for all of ``hosts``: for each period, or else for each operational node."""
        own = [self.strategic[host] for host in hosts.tolist()]
        host = own[0] if len(own) == 1 else StandIn(own)
        tree, stacked = self.shape, {}

        def columns(name: str) -> np.ndarray:
            if name not in stacked:
                stacked[name] = self.column(name, hosts)
                self.used.add(name)
            return stacked[name]

        levels: list[list[Call]] = []
        recent: deque[Call] = deque()
        for period in range(1, tree.depth + 1):
            level, calls = _level(tree, period), []
            for nodes in [level] if by_period else [range(node, node + 1) for node in level]:
                above = 0 if by_period else tree.rank[tree.parent[nodes[0]]]
                parent = levels[-1][above] if levels else None
                calls.append(Call(self.rule, tree, nodes, parent, host, columns))
                _remember(calls[-1], recent)
            levels.append(calls)
        for calls in levels:
            for call in calls:
                call.check_untouched()
        periods = [[call.record for call in calls] for calls in levels]
        del levels, recent, calls, call, parent  # so that the blocks can be freed
        return self._finish(hosts, periods)

    def _finish(self, hosts: Sequence[int] | np.ndarray, periods: list[list[Record]]) -> Walk:
        free_blocks()
        for period, records in enumerate(periods, 1):
            _check_expectations(records, f"period {period} of {self.strategic[hosts[0]].place}")
        return Walk(np.array(hosts), periods)


def _remember(call: Call, recent: deque[Call]) -> None:
    """Add a call to the recent ones, and lighten those that no longer are."""
    if call.level > 1:
        recent.append(call)
        while recent[0].level < call.level - MEMORY:
            recent.popleft().drop_rows()


def free_blocks() -> None:
    """Sub-blocks and Params refer to themselves, and ``build`` has paused the collector."""
    gc.collect(0)


def _level(tree: Tree, period: int) -> range:
    nodes = tree.at(period)
    return range(nodes[0], nodes[-1] + 1)


def _check_expectations(records: list[Record], place: str) -> None:
    """A row with ``expected`` is one row, so all the nodes of its period must write it alike."""
    for row in {row for record in records for row in record.outside}:
        if not all(row in record.outside for record in records):
            raise ModelError(
                f"constraint {row} has expected() at only some of the nodes in {place}; "
                "declare it at all of them"
            )
        first = [np.atleast_2d(number)[:, :1] for number in records[0].outside[row]]
        for record in records:
            numbers = record.outside[row]
            if len(numbers) != len(first) or not all(
                np.allclose(number, wanted, rtol=1e-12, atol=0, equal_nan=True)
                for number, wanted in zip(numbers, first, strict=True)
            ):
                raise ModelError(
                    f"in constraint {row}, a number outside expected() differs between the nodes "
                    f"in {place}; move it inside, or take it from the strategic node"
                )
