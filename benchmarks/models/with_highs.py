"""HiGHS alone on a program's extensive form, with none of ``mhlib``'s checks."""

import math
import tempfile
import time
from pathlib import Path

import highspy

import mhlib as mh
from mhlib.solvers.mps import write_mps


def with_highs(program: mh.Program, **options: str | float) -> dict[str, object]:
    """Solve with these options. Only HiGHS's own time counts, without the reading."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        write_mps(program, Path(folder, "program.mps"))
        highs.readModel(str(Path(folder, "program.mps")))
    for name, value in options.items():
        highs.setOptionValue(name, value)
    wall, processor = time.perf_counter(), time.process_time()
    highs.run()
    info, status = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus()).lower()
    has_plan = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    value = info.objective_function_value if has_plan else math.inf
    lower = value if status == "optimal" else -math.inf
    return {
        "seconds": time.perf_counter() - wall,
        "processor": time.process_time() - processor,
        "value": value,
        "lower": info.mip_dual_bound if program.size.integers else lower,
        "status": status,
    }
