"""One call of a rule: the block that it is given, and the variables that it may see."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import Var

from mhlib.errors import ModelError
from mhlib.model.tree import Tree
from mhlib.rules._members import Names, components, is_same_state, other_state, row_state
from mhlib.rules._node import Data, Node, drop_constraints, watch
from mhlib.rules._reading import Reading, Sides
from mhlib.rules._record import Address, Store
from mhlib.rules._symbols import Varies, symbolic


@dataclass(frozen=True, eq=False)
class Rule:
    """A user's function, with what all its calls share."""

    function: Callable[..., Any]
    sense: str
    store: Store = field(default_factory=Store)
    names: Names = field(default_factory=Names)
    equations: dict[str, Sides] = field(default_factory=dict)
    """The first equation of each name that had variables on both sides."""


class Call:
    """A rule's call for ``nodes``: one node of ``tree`` or, traced, all those of one level.

    Args:
        parent: The call for the level above.
        host: For an operational call, the call for its strategic node, or a ``StandIn``.
        columns: For a traced call, gives a data column as ``[strategic node, node of tree]``.
    """

    def __init__(
        self,
        rule: Rule,
        tree: Tree,
        nodes: range,
        parent: Call | None,
        host: Any = None,
        columns: Callable[[str], np.ndarray] | None = None,
    ) -> None:
        self.tree, self.nodes, self.parent, self.host = tree, nodes, parent, host
        self.level = level = int(tree.level[nodes[0]])
        self.first: Call | None = parent and (parent.first or parent)
        self.is_traced = columns is not None
        self.variables: dict[str, Any] = {}
        """The block's variables by name, once it has been read."""

        def read(name: str) -> Any:
            if columns is not None:
                return symbolic(columns(name)[:, nodes.start : nodes.stop], level)
            column = tree.data[name]
            return column.item(nodes[0]) if column.ndim == 1 else column[nodes[0]]

        self.block: Any = Node(
            tree.names[nodes[0]] if len(nodes) == 1 else None,
            lambda: symbolic(tree.probability[None, nodes.start : nodes.stop], level),
            rule.sense,
            data=Data(tree.data, read),
            parent=parent and parent.block,
            is_last=level == tree.depth,
            **{"stage" if host is None else "period": level},
        )
        outer, made = watch.made, []  # type: ignore[var-annotated]
        try:
            watch.made = made
            cost = rule.function(self.block, *([] if host is None else [host.block]))
            watch.made = None
            found = components(self.block)
            self.record = Reading(self, rule).read(found, cost, made)
        except (Exception, Varies) as error:
            if isinstance(error, Varies) and self.is_traced:
                raise
            raise ModelError(f"the rule fails at {self.place}: {self._explain(error)}") from error
        finally:
            watch.made = outer
        self._rows, self._others = row_state(found), other_state(found)

    @property
    def place(self) -> str:
        name = self.tree.names[self.nodes[0]]
        if self.host is None:
            return f"strategic node {name!r}"
        return f"operational node {name!r} (period {self.level}) of {self.host.place}"

    def _explain(self, error: BaseException) -> str:
        if isinstance(error, Varies):
            return "it has kept data from an earlier call; pass trace=False to build"
        text = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        if isinstance(error, AttributeError):
            if isinstance(error.obj, Node):
                known = ", ".join(error.obj.component_map(Var)) or "none"
                return f"the block has no {error.name!r} (its variables: {known})"
            if "'NoneType'" in text:
                return f"{text} (parent is None in the first stage, and in the first period)"
            if isinstance(error.obj, Data) and self.host and error.name in self.host.tree.data:
                return f"{error}; the strategic node has it"
        if "not been constructed" in text or "before the" in text:
            return f"{text} (a component must be an attribute of the block, not in a list or dict)"
        return text

    def check_untouched(self) -> None:
        """Refuse changes made to the block after it was read, which would be lost."""
        found = components(self.block)
        self._require_same(self._rows, row_state(found))
        self._require_same(self._others, other_state(found))

    def drop_rows(self) -> None:
        """Free the block's constraints, which have been read and are most of its memory."""
        found = components(self.block)
        self._require_same(self._rows, row_state(found))
        self._rows = []
        drop_constraints(found)

    def _require_same(self, then: list[Any], now: list[Any]) -> None:
        if not is_same_state(then, now):
            raise ModelError(
                f"the block of {self.place} was changed by a later node's rule; a rule may use "
                "the variables of other nodes, but must put its constraints on its own block"
            )

    def visible(self) -> Iterator[Any]:
        """The calls whose variables this one may use, the likeliest first."""
        yield self
        period, stage = self.parent, self.host
        while period or stage:
            yield from filter(None, (stage, period))
            if period is self.parent and self.first:
                yield self.first
            period, stage = period and period.parent, stage and stage.parent

    def addresses(self, base: int) -> dict[int, Address]:
        """The addresses of the block's variables, by their ids, as seen from level ``base``."""
        addresses = _addresses(self.host is not None, base - self.level, tuple(self.variables))
        return dict(zip(map(id, self.variables.values()), addresses, strict=True))


@functools.lru_cache(maxsize=100)
def _addresses(operational: bool, up: int, names: tuple[str, ...]) -> list[Address]:
    return [(operational, up, name) for name in names]
