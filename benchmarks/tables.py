"""The measurements as the tables of the book's benchmark page."""

import math
from typing import NamedTuple

from benchmarks.plan import PUBLISHED, RATIOS
from mhlib.solvers.solution import relative_gap


class Result(NamedTuple):
    """What one job took and found. Only results of one ``run`` are compared."""

    case: str
    tool: str
    run: int
    machine: str
    seconds: float
    processor: float
    megabytes: float
    value: float
    lower: float | None = None
    solves: int | None = None
    one_per_cent: float | None = None
    """The CPU seconds after which ``certify`` had proved a gap of 1%."""


def tables(results: dict[str, Result]) -> str:
    """All results, which are keyed by their job's name, in Markdown."""
    power = [result for result in results.values() if result.case.startswith("case")]
    raced = {result.case for result in results.values() if result.tool == "certify"}
    races = [result for result in results.values() if result.case in raced]
    buildings = [result for result in results.values() if result not in power + races]
    lines = []
    if power:
        lines += ["### The power system", "", *_power(power), ""]
    if races:
        lines += ["### Bounds against solving", "", *_races(races), ""]
    if buildings:
        lines += ["### Buildings", "", *_buildings(buildings), "", *_ratios(results), ""]
    return "\n".join([*lines, *dict.fromkeys(result.machine for result in results.values()), ""])


def _times(result: Result) -> str:
    return (
        f"| {result.case} | {result.tool} | {result.seconds:.1f} | {result.processor:.1f} | "
        f"{result.megabytes:.0f} |"
    )


def _power(results: list[Result]) -> list[str]:
    """Two tables, since one would be too wide for the page."""
    times = [
        "| case | tool | seconds | CPU seconds | peak MB | baselines |",
        "|---|---|" + "--:|" * 4,
    ]
    answers = ["| case | cost found | proved gap | solves | published |", "|---|--:|--:|--:|---|"]
    for result in results:
        highs = [r.seconds for r in results if r.tool.startswith("HiGHS") and r.run == result.run]
        times.append(f"{_times(result)} {f'{result.seconds / min(highs):.3f}' if highs else ''} |")
        if result.solves and result.lower is not None:
            answers.append(
                f"| {result.case} | {result.value:,.1f} | "
                f"{relative_gap(result.lower, result.value):.4%} | {result.solves} | "
                f"{PUBLISHED.get(result.case, '')} |"
            )
    return [*times, "", *answers]


def _races(results: list[Result]) -> list[str]:
    lines = [
        "| program | tool | CPU seconds | lower bound | plan's cost | proved gap | 1% after |",
        "|---|---|--:|--:|--:|--:|--:|",
    ]
    for result in results:
        lower = -math.inf if result.lower is None else result.lower
        ends = [f"{end:,.2f}" if math.isfinite(end) else "none" for end in (lower, result.value)]
        gap = "none" if "none" in ends else f"{relative_gap(lower, result.value):.2%}"
        when = "" if result.one_per_cent is None else f"{result.one_per_cent:.0f} s"
        cells = result.case, result.tool, f"{result.processor:.0f}", *ends, gap, when
        lines.append(f"| {' | '.join(cells)} |")
    return lines


def _buildings(results: list[Result]) -> list[str]:
    return [
        "| case | tool | seconds | CPU seconds | peak MB | cost found |",
        "|---|---|--:|--:|--:|--:|",
        *(f"{_times(result)} {result.value:.4f} |" for result in results),
    ]


def _ratios(results: dict[str, Result]) -> list[str]:
    lines = []
    for first, second in RATIOS:
        above, below = results.get(first), results.get(second)
        if above and below and above.run == below.run:
            lines.append(f"| {first} | {second} | {above.seconds / below.seconds:.1f} |")
    head = ["| the time of | over the time of | ratio |", "|---|---|--:|"]
    return head + lines if lines else []
