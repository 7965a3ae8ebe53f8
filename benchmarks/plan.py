"""What the benchmarks run, and which times they compare."""

from pathlib import Path
from typing import NamedTuple

BUILDINGS = {"medium": ([3] * 3, 12), "large": ([3] * 5, 24), "huge": ([3] * 7, 24)}
"""The branching and the number of typical days."""
OWN = "large, own profiles"
SHORT = "case 2, 24 hours"
MODELS = "benchmarks.models"

QUICK = "paper", "medium"
USUAL = *QUICK, "baseline", "power-short", "power-1", "large", "huge", "own"
LONG = "power-2", "power-3", "races"

SECONDS, TARGET = 60, 1e-3  # what both sides of a race are given


class Job(NamedTuple):
    """One process: ``python -m`` with the ``command``. The command line selects by ``group``."""

    group: str
    case: str
    tool: str
    command: tuple[object, ...]
    gap: float = 1e-6

    @property
    def name(self) -> str:
        return f"{self.tool} on {self.case}"


def races(servers: Path) -> list[Job]:
    """Bounds against solving. The server problems are left out unless they are in ``servers``."""
    files = {count: servers / f"sslp_10_50-{count}.cor" for count in (100, 1000)}
    programs = {f"servers, {n:,} scenarios": str(f) for n, f in files.items() if f.exists()}
    programs |= {"whole units, 168 hours": "units", "building, 365 days": "year"}
    found = []
    for case, program in programs.items():
        tools = {"certify": "certify", "HiGHS": "choose"}
        if program == "year":  # the only linear program, and so the only one with a choice
            tools["HiGHS, interior point"] = "ipm"
        for tool, word in tools.items():
            command = f"{MODELS}.race", program, SECONDS, TARGET, word
            found.append(Job("races", case, tool, command))
    return found


def jobs(folder: Path, servers: Path) -> list[Job]:
    """All jobs, given the folders that hold the building cases and the server problems."""
    medium, large, huge = (folder / name for name in BUILDINGS)
    solve, bounds = ("mhlib", "solve", "--json"), ("mhlib", "bounds", "--json")

    def power(group: str, case: int, hours: int, workers: int, gap: float = 1e-4) -> Job:
        name = f"case {case}" if hours == 2190 else f"case {case}, {hours} hours"
        tool = "mhlib" if workers == 1 else f"mhlib, {workers} workers"
        return Job(group, name, tool, (f"{MODELS}.power", case, hours, "mhlib", workers, gap), gap)

    return [
        Job("paper", "paper", "mhlib bounds", (*bounds, "paper")),
        Job("medium", "medium", "Pyomo", (f"{MODELS}.with_pyomo", medium)),
        Job("medium", "medium", "linopy", (f"{MODELS}.with_linopy", medium)),
        Job("medium", "medium", "mhlib, extensive", (*solve, medium, "--method", "extensive")),
        Job("medium", "medium", "mhlib", (*solve, medium)),
        Job("baseline", SHORT, "HiGHS, simplex", (f"{MODELS}.power", 2, 24, "simplex")),
        Job("baseline", SHORT, "HiGHS, interior point", (f"{MODELS}.power", 2, 24, "ipm")),
        power("power-short", 2, 24, workers=1),
        power("power-1", 1, 2190, workers=1),
        Job("large", "large", "linopy", (f"{MODELS}.with_linopy", large)),
        Job("large", "large", "mhlib", (*solve, large)),
        Job("large", "large", "mhlib, 2 workers", (*solve, large, "--workers", 2)),
        Job("large", "large", "mhlib bounds", (*bounds, large)),
        Job("huge", "huge", "mhlib", (*solve, huge)),
        Job("own", OWN, "linopy", (f"{MODELS}.with_linopy", large, "own")),
        Job("own", OWN, "mhlib", (f"{MODELS}.with_mhlib", large, 1)),
        Job("own", OWN, "mhlib, 2 workers", (f"{MODELS}.with_mhlib", large, 2)),
        power("power-2", 2, 2190, workers=2),
        power("power-3", 3, 2190, workers=2, gap=5e-3),
        *races(servers),
    ]


RATIOS = [
    ("Pyomo on medium", "mhlib on medium"),
    ("linopy on large", "mhlib on large"),
    ("linopy on large", "mhlib bounds on large"),
    ("mhlib on huge", "mhlib on large"),
    (f"linopy on {OWN}", f"mhlib on {OWN}"),
    (f"linopy on {OWN}", f"mhlib, 2 workers on {OWN}"),
]

PUBLISHED = {"case 1": "138,100 in 70 solves", "case 2": "137,400 in 145 rounds of 2 solves"}
"""By Mazzi, Grothey, McKinnon and Sugishita, to a gap of 0.01%. For comparison only."""
