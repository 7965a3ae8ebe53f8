"""The coefficients of a linear Pyomo expression.

Pyomo's own readers give a symbolic coefficient as yet another expression, recurse through nested
sums, and know no expectation. This one gives numbers or arrays, in a single pass with a stack.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr

from mhlib.errors import ModelError
from mhlib.rules._symbols import Symbol

Number = Any
"""A float or, in a traced call, an array with axes (strategic node, operational node)."""

Summands = list[tuple[Any, Number]]
"""Pyomo expressions, each with the factor that it has in their sum."""


class NotLinear(ModelError):
    """The expression multiplies variables, or applies a function to them."""


class Expectation(numeric_expr.NumericExpression):
    """What ``expected`` returns: a mark around its argument."""

    __slots__ = ("_args_",)
    PRECEDENCE = None

    def __init__(self, arguments: tuple[Any]) -> None:
        self._args_ = arguments

    @property
    def args(self) -> tuple[Any]:
        return self._args_

    def nargs(self) -> int:
        return 1

    def getname(self, *arguments: Any, **options: Any) -> str:
        return "expected"

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        return f"expected({values[0]})"

    def _compute_polynomial_degree(self, result: list[Any]) -> Any:
        return result[0]

    def _apply_operation(self, result: Any) -> Any:
        raise ModelError("an expectation has no value inside a rule; use it in a Constraint")


class Linear:
    """``constant`` + sum of ``terms[id] * variables[id]`` + sum of ``factor * E[argument]``."""

    __slots__ = ("constant", "expectations", "terms", "variables")

    def __init__(self) -> None:
        self.constant: Number = 0.0
        self.terms: dict[int, Number] = {}
        self.variables: dict[int, Any] = {}
        self.expectations: Summands = []

    def is_constant(self) -> bool:
        return not self.expectations and all(map(is_zero, self.terms.values()))


def is_zero(number: Number) -> bool:
    return type(number) is float and number == 0


class Reader:
    """Reads expressions.

    Args:
        lookup: Gives the array that a symbol stands for.
        keeps: Says whether a fixed variable stays a variable. If not, it counts as its value.

    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var()
    >>> found = Reader(lookup=None).linear([(model.x - 1, 3.0), (model.x / 2, 1.0)])
    >>> found.terms[id(model.x)], found.constant
    (3.5, -3.0)
    """

    def __init__(
        self, lookup: Callable[[Symbol], Number], keeps: Callable[[Any], bool] | None = None
    ) -> None:
        self.lookup, self.keeps = lookup, keeps

    def number(self, expression: Any) -> Number:
        """The value of an expression without free variables."""
        if type(expression) in _PLAIN:
            return float(expression)
        if type(expression) is Symbol:
            return self.lookup(expression)
        found = self.linear([(expression, 1.0)])
        if not found.is_constant():
            raise NotLinear
        return found.constant

    def linear(self, summands: Summands, found: Linear | None = None) -> Linear:
        """Add the summands to ``found``. Every term of a program passes through this loop."""
        found = found or Linear()
        terms, stack = found.terms, summands[::-1]
        while stack:
            part, factor = stack.pop()
            kind = _KINDS.get(type(part)) or _classify(part)
            if kind == "monomial":
                number, part = part.args
                factor = factor * (number if type(number) in _PLAIN else self.number(number))
                kind = "variable"
            if kind == "variable":
                if not part.fixed or (self.keeps and self.keeps(part)):
                    key = id(part)
                    terms[key] = terms[key] + factor if key in terms else factor
                    found.variables[key] = part
                elif part.value is None:
                    raise ModelError(f"{part.name} is fixed, but has no value")
                else:
                    stack.append((part.value, factor))
            elif kind == "sum":
                stack += [(summand, factor) for summand in reversed(part.args)]
            elif kind == "number":
                found.constant = found.constant + factor * float(part)
            elif kind == "symbol":
                found.constant = found.constant + factor * self.lookup(part)
            elif kind == "expectation":
                found.expectations.append((part.args[0], factor))
            else:
                stack.append(self._simplify(kind, part, factor, found))
        return found

    def _simplify(self, kind: str, part: Any, factor: Number, found: Linear) -> tuple[Any, Number]:
        """A simpler expression, and its factor, that together equal ``factor * part``."""
        if kind == "parameter":
            return part(), factor
        if kind == "named":
            if part.expr is None:
                raise ModelError(f"the Expression {part.name} is empty")
            return part.expr, factor
        if kind == "negation":
            return part.args[0], -factor
        if is_zero(factor):
            return 0, factor
        if kind == "product":
            left, right = part.args
            try:
                return right, factor * self.number(left)
            except NotLinear:
                return left, factor * self.number(right)
        if kind == "division":
            return part.args[0], factor / self.number(part.args[1])
        if kind == "power" and is_zero(self.number(part.args[1]) - 1):
            return part.args[0], factor
        if kind == "choice" and type(condition := self.number(part.args[0])) is float:
            return part.args[1 if condition else 2], factor
        return 1, factor * _apply(part, [self.number(argument) for argument in part.args])


_PLAIN = {float, int}

_KINDS: dict[type, str] = {Symbol: "symbol", Expectation: "expectation"}
"""How to read each class of expression. Classes are added as they are met."""

_OPERATIONS = {
    numeric_expr.MonomialTermExpression: "monomial",
    numeric_expr.SumExpression: "sum",
    numeric_expr.NegationExpression: "negation",
    numeric_expr.ProductExpression: "product",
    numeric_expr.DivisionExpression: "division",
    numeric_expr.PowExpression: "power",
    numeric_expr.Expr_ifExpression: "choice",
}


def _classify(part: Any) -> str:
    if isinstance(part, Real | np.bool_):
        kind = "number"
    elif not hasattr(part, "is_expression_type") or (
        hasattr(part, "is_indexed") and part.is_indexed()
    ):
        raise ModelError(f"a {type(part).__name__} stands where a number or variable is needed")
    elif part.is_named_expression_type():
        kind = "named"
    elif part.is_expression_type():
        kinds = (kind for base, kind in _OPERATIONS.items() if isinstance(part, base))
        kind = next(kinds, "function")
    else:
        kind = "variable" if part.is_variable_type() else "parameter"
    _KINDS[type(part)] = kind
    return kind


_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "max": lambda *values: functools.reduce(np.maximum, values),
    "min": lambda *values: functools.reduce(np.minimum, values),
    "pow": np.power,
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "sqrt", "sin", "cos")},
}


def _apply(function: Any, arguments: list[Number]) -> Number:
    """The value of one of Pyomo's functions, such as ``exp``, at numbers or arrays."""

    def at(*numbers: float) -> float:
        return float(function._apply_operation(numbers))

    if all(type(argument) is float for argument in arguments):
        return at(*arguments)
    return _ON_ARRAYS.get(function.getname(), np.vectorize(at))(*arguments)
