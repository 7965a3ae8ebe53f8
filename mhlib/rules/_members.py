"""What is on a block that a rule has filled, and whether it is still the same later.

All this runs at every call of a rule. So it reads Pyomo's private attributes, at a fraction of
the cost of ``component_objects()``, ``name`` and the like.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from numbers import Real
from typing import Any

from pyomo.core import Block, Constraint, Expression, Objective, Param, Set, Var

Components = list[tuple[Any, bool]]
"""Components, each with whether it is in force."""


def components(block: Any, active: bool = True) -> Components:
    """The components of a block, then of its sub-blocks.

    References are left out: their members belong to another component.
    """
    active = active and block.active
    found = [
        (component, active and component.active)
        for component, _ in block._decl_order
        if component is not None and not component.is_reference()
    ]
    for inner in [component for component, _ in found if isinstance(component, Block)]:
        for sub_block in inner.values():
            found += components(sub_block, active)
    return found


class Names:
    """Remembers Pyomo's names for the members of components, which are slow to make."""

    def __init__(self) -> None:
        self._known: dict[Any, dict[Any, str]] = defaultdict(dict)

    def members(self, component: Any, block: Any) -> list[tuple[str, Any]]:
        """The members of a component on ``block``, or on a sub-block, with their names."""
        key = component._name if component._parent() is block else (component.name,)
        known = self._known[key]
        return [
            (known.get(index) or known.setdefault(index, member.name), member)
            for index, member in component._data.items()
        ]


def row_state(found: Components) -> list[Any]:
    """The objects that make up the constraints. Any change replaces, adds or drops one."""
    state: list[Any] = []
    for component, active in found:
        if component._ctype is Constraint:
            state.append(active)
            for member in component._data.values():
                state.append(member._active and member._expr)
    return state


def other_state(found: Components) -> list[Any]:
    """The same for all that is no constraint."""
    state: list[Any] = []
    for component, active in found:
        kind = component._ctype
        if kind is Constraint:
            continue
        state.append(active)
        if kind is Var:
            for member in component._data.values():
                value = member._value if member._fixed else None
                state += member._lb, member._ub, member._domain, value
        elif kind is Expression or kind is Objective:
            state += [member.expr for member in component._data.values()]
        elif kind is Param and component.mutable:
            state += [member._value for member in component._data.values()]
        elif kind is Set and not component.is_indexed() and component.isfinite():
            state.append(len(component))
    return state


def is_same_state(then: list[Any], now: list[Any]) -> bool:
    return len(then) == len(now) and (
        all(map(operator.is_, then, now)) or all(map(_is_same, then, now))
    )


def _is_same(then: Any, now: Any) -> bool:
    return then is now or (isinstance(then, Real) and isinstance(now, Real) and then == now)
