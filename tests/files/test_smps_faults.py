"""SMPS files that invite a wrong guess: each is read rightly, or refused with its remedy."""

import gzip
import json
import re

import numpy as np
import pytest
from smps_files import generate, optimum, texts, write

import mhlib as mh
from mhlib.cli import main
from mhlib.files.smps import find_smps, read_smps

# Order X at 1, or buy Y later at 3. Demand is 2 or 6, so order 6.
CORE = """NAME  T
ROWS
 N  COST
 L  CAP
 G  DEM
COLUMNS
    X  COST 1  CAP 1
    X  DEM 1
    Y  COST 3  DEM 1
RHS
    RHS  CAP 10  DEM 4
ENDATA
"""
TIME = "TIME  T\nPERIODS\n    X  CAP  T1\n    Y  DEM  T2\nENDATA\n"
STOCH = "STOCH  T\nINDEP DISCRETE\n    RHS DEM 2 T2 0.5\n    RHS DEM 6 T2 0.5\nENDATA\n"
SCENARIOS = "SCENARIOS DISCRETE\n SC A ROOT .5 T2\n    RHS DEM 2\n SC B ROOT .5 T2\n    RHS DEM 6\n"
OTHER_CORE = CORE.replace("X  COST 1", "X  COST .5")
PROFITS = CORE.replace("COST 1", "COST -1").replace("COST 3", "COST -3")
EQUIVALENT = re.sub(r"\b(DEM|Y)\b", r"\1_1", CORE)


def value(path, **options):
    return mh.solve(read_smps(path, **options)).value


def refused(message):
    return pytest.raises(mh.InputError, match=re.escape(message))


def demands(*probabilities):
    """Demands of 2, 4, 6 and so on."""
    lines = [f" RHS DEM {2 * k} T2 {p}" for k, p in enumerate(probabilities, 1)]
    return "\n".join(["INDEP DISCRETE", *lines, "ENDATA"])


@pytest.mark.parametrize("shift", range(8))
def test_a_comment_never_gets_another_line_cut(shift, tmp_path):
    long_line = f"    Y  DEM 1  COST {'3.0e+01':>{52 + shift}}"  # the number crosses column 72
    core = CORE.replace("    Y  COST 3  DEM 1", long_line).replace("COST 1 ", "COST 10")
    commented = core.replace("X  DEM 1", "X  DEM 1   $ bought in advance")
    assert value(write(tmp_path, commented, TIME, STOCH)) == pytest.approx(60)
    with refused("case.cor, line 8"):
        read_smps(write(tmp_path, core.replace("X  DEM 1", f"{'X  DEM 1':70}9"), TIME, STOCH))


@pytest.mark.parametrize("comment", [" $ total", "\t$total 5", " $ DEM 7", " $"])
def test_dollar_comment_may_follow_any_line(comment, tmp_path):
    files = [text.replace("\n", comment + "\n") for text in (CORE, TIME, STOCH)]
    assert value(write(tmp_path, *files)) == pytest.approx(6)


def test_names_may_begin_with_a_dollar(tmp_path):
    core, time, stoch = (text.replace("DEM", "$DEM") for text in (CORE, TIME, STOCH))
    assert value(write(tmp_path, core.replace("CAP 1\n", "CAP 1 $ why\n"), time, stoch)) == 6
    with refused("no row '$DEN'"):
        read_smps(write(tmp_path, core.replace("3  $DEM", "3  $DEN"), time, stoch))


def test_stray_word_does_not_make_a_new_column(tmp_path):
    with refused("case.cor, line 8"):
        core = CORE.replace("    X  DEM 1", "    X 1       DEM       1")
        read_smps(write(tmp_path, core, TIME, STOCH))


def test_what_follows_endata_is_not_lost_in_silence(tmp_path, caplog):
    assert value(write(tmp_path, CORE, TIME, STOCH + demands(1))) == 6
    assert "line 6: what follows ENDATA is ignored" in caplog.text
    with refused("line 14: the QSECTION section (quadratic"):
        read_smps(write(tmp_path, CORE + "NAME\nQSECTION COST\n X X 1\nENDATA\n", TIME, STOCH))


def test_scenarios_without_endata_are_read_only_if_whole(tmp_path, caplog):
    assert value(write(tmp_path, CORE, TIME, SCENARIOS)) == pytest.approx(6)
    assert "without ENDATA" in caplog.text
    for length in range(len(SCENARIOS)):
        with pytest.raises(mh.InputError):
            read_smps(write(tmp_path, CORE, TIME, SCENARIOS[:length]))
    with refused("If not, add that line"):
        read_smps(write(tmp_path, CORE, TIME, STOCH.replace("ENDATA\n", "")))


def test_scenario_may_carry_a_lower_bound(tmp_path):
    stoch = SCENARIOS.replace("ROOT .5 T2", "'ROOT' .5 T2 -1e20") + "ENDATA"
    assert value(write(tmp_path, CORE, TIME, stoch)) == pytest.approx(6)


@pytest.mark.parametrize(
    ("column", "typed"),
    [("RIGHT_ORDER", "RIGHT_ORDR"), ("RHS12", "RHS1"), ("RIGHTS", "RIGHT"), ("ORDER", "ORDR")],
)
@pytest.mark.parametrize("set_name", ["RHS", ""])
def test_misspelt_column_is_not_the_right_hand_side(column, typed, set_name, tmp_path):
    core = CORE.replace("X ", f"{column} ").replace("RHS  CAP", f"{set_name}  CAP")
    time, stoch = TIME.replace("X ", f"{column} "), "INDEP\n {0} DEM 1 .5\n {0} DEM .5 .5\nENDATA"
    assert value(write(tmp_path, core, time, stoch.format(column))) == pytest.approx(7)
    with refused(f"did you mean {column!r}?"):
        read_smps(write(tmp_path, core, time, stoch.format(typed)))


@pytest.mark.parametrize("name", ["rhs", "RIGHT", "RHS1"])
def test_usual_names_of_the_right_hand_side(name, tmp_path):
    assert value(write(tmp_path, CORE, TIME, STOCH.replace("RHS", name))) == pytest.approx(6)


def lay_out(folder, names):
    """A name with ``=other`` or ``=equivalent`` after it gets another core."""
    for entry in names.split():
        name, _, variant = entry.partition("=")
        text = {"other": OTHER_CORE, "equivalent": EQUIVALENT}.get(variant)
        text = text or (TIME if ".tim" in name else STOCH if ".sto" in name else CORE)
        pack = gzip.compress if name.endswith(".gz") else bytes
        (folder / name).write_bytes(pack(text.encode()))


@pytest.mark.parametrize(
    ("names", "asked", "expected"),
    [
        ("t.cor t.tim t2.sto t2.mps=equivalent", "t2.sto", "t.cor t.tim t2.sto"),
        ("t.cor t.tim t.sto t2.mps t2.tim t2.sto", "t2.sto", "t2.mps t2.tim t2.sto"),
        ("t.cor t.tim t.sto t.mps=equivalent", ".", "t.cor t.tim t.sto"),
        ("t.cor t.tim t.sto t.cor.gz t.tim.gz t.sto.gz", "t.sto", "t.cor t.tim t.sto"),
        ("t.cor t.tim t.sto t.cor.gz t.tim.gz t.sto.gz", ".", "t.cor t.tim t.sto"),
        ("n.cor n.tim n1.cor=other n1.tim n1.sto n10.sto", "n10.sto", "n.cor n.tim n10.sto"),
        ("n.cor n.tim n1.cor=other n1.tim n1.sto n10.sto", "n.cor", "n.cor n.tim n10.sto"),
        ("e.cor=other e-b.cor e.tim e.sto e-b.sto", "e-b.sto", "e-b.cor e.tim e-b.sto"),
    ],
)
def test_pairing(names, asked, expected, tmp_path):
    lay_out(tmp_path, names)
    assert [path.name for path in find_smps(tmp_path / asked)] == expected.split()
    assert value(tmp_path / asked) == pytest.approx(6)


@pytest.mark.parametrize(
    ("names", "asked", "message"),
    [
        ("t.cor t.tim t2.sto t2.mps=other", "t2.sto", "several core files fit (t.cor, t2.mps)"),
        ("t.cor t.cor.gz=other t.tim t.sto", "t.sto", "several core files"),
        ("t.cor t.tim t-1.sto t-2.sto", "t.cor", "--stoch-file"),
        ("t-1.cor t-1.tim t.sto t-1-5.sto", "t-1.cor", "several stoch files"),
        ("t.cor t-1.tim t-2.tim t.sto", "t.cor", "--time-file"),
        ("n1.cor n1.tim n1.sto n10.sto", "n10.sto", "found no time file"),
        ("ne.cor net.cor ne.tim nets.sto", "nets.sto", "several core files"),
    ],
)
def test_ambiguous_pairing_is_refused(names, asked, message, tmp_path):
    lay_out(tmp_path, names)
    with refused(message):
        read_smps(tmp_path / asked)


def test_files_can_be_named_and_are_reported(tmp_path, capsys):
    lay_out(tmp_path, "a.cor a.tim b.tim a.sto")
    (tmp_path / "low.txt").write_text(demands(1))
    core, time, stoch = (str(tmp_path / name) for name in ("a.cor", "b.tim", "low.txt"))
    assert main(["solve", core, "--time-file", time, "--stoch-file", stoch, "--json"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert result["value"] == pytest.approx(2)
    assert result["files"] == {"core": core, "time": time, "stoch": stoch}
    assert f"reading {core}, {time} and {stoch}" in printed.err
    with refused("two stoch files are named"):
        read_smps(tmp_path / "a.sto", stoch_file=stoch)
    assert main(["solve", "paper", "--stoch-file", stoch]) == 2
    assert "--stoch-file is for SMPS files" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("probabilities", "total"),
    [
        (["0.333"] * 3, "0.999"),
        (["0.166"] * 6, "0.996"),
        ([".17D0"] * 6, "1.02"),
        (["0.003333"] * 300, "0.9999"),
        (["0.5", "0.167", "0.167", "0.167"], "1.001"),
        (["0.333", "0.333", "0.333", "0.000556"], "0.999556"),
        ([".25", ".5", ".24"], "0.99"),  # 0.254, 0.503 and 0.243, with a trailing zero dropped
        (["0.13", "0.88"], "1.01"),
    ],
)
def test_rounding_is_excused_and_the_sum_given(probabilities, total, tmp_path, caplog):
    program = read_smps(write(tmp_path, CORE, TIME, demands(*probabilities)))
    assert program.subtree(0).probability.sum() == pytest.approx(1, abs=1e-12)
    assert f"add up to {total}, and are rescaled" in caplog.text


@pytest.mark.parametrize(
    ("probabilities", "total"),
    [
        (["0.020000"] * 49, "0.98"),
        (["0.02"] * 49, "0.98"),
        (["0.001"] * 1001, "1.001"),
        (["0.333000"] * 3, "0.999"),
        (["0.5", "0.4995"], "0.9995"),
        (["0.5", "0.49"], "0.99"),
        ([".250", ".5", ".240"], "0.99"),
        (["0.33", "0.33", "0.32"], "0.98"),
    ],
)
def test_other_misses_are_refused(probabilities, total, tmp_path):
    with refused(f"add up to {total}, not 1, and rounding does not explain it"):
        read_smps(write(tmp_path, CORE, TIME, demands(*probabilities)))


def test_probabilities_as_written(tmp_path, capsys):
    core = CORE.replace("    X  DEM 1\n", "").replace("COST 3", "COST 1")
    path = write(tmp_path, core, TIME, demands("0.333", "0.333", "0.333"))
    assert value(path) == pytest.approx(4)
    assert main(["solve", str(path), "--probabilities-as-written", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(0.333 * (2 + 4 + 6))
    with refused("add up to 0.9,"):
        value(write(tmp_path, core, TIME, demands(0.5, 0.4)), probabilities_as_written=True)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_written_probabilities_multiply_along_a_path(count, tmp_path):
    core = "ROWS\n N C\n G A\n G B\n G D\nCOLUMNS\n X C 1 A 1\n Y C 1 B 1\n Z C 1 D 1\n"
    core += "RHS\n RHS A 100 C -7\nENDATA"
    time = "PERIODS\n X A T1\n Y B T2\n Z D T3\nENDATA"
    lines = [f" RHS {row} {k} {p}" for row, p in (("B", 0.33), ("D", 0.333)) for k in (2, 4, 6)]
    path = write(tmp_path, core, time, "\n".join(["INDEP", *lines, "ENDATA"]))
    found = value(path, strategic_stages=count, probabilities_as_written=True)
    assert found == pytest.approx(7 + 100 + 0.33 * 12 + 0.99 * 0.333 * 12)


@pytest.mark.parametrize(("periods", "root"), [(2, 1), (3, 0.999)])
def test_the_root_of_a_deeper_tree_weighs_as_its_written_scenarios(periods, root, tmp_path):
    core = "ROWS\n N C\n G A\n G B\n G D\nCOLUMNS\n X C 1 A 1\n Y C 1 B 1\n Z C 1 D 1\n"
    core += "RHS\n RHS A 100\nENDATA"
    time = "\n".join(["PERIODS", *[" X A T1", " Y B T2", " Z D T3"][:periods], "ENDATA"])
    lines = [f" SC S{k} ROOT 0.333 T2\n RHS D {k}" for k in (2, 4, 6)]
    path = write(tmp_path, core, time, "\n".join(["SCENARIOS", *lines, "ENDATA"]))
    assert value(path, probabilities_as_written=True) == pytest.approx(100 * root + 0.333 * 12)


@pytest.mark.parametrize("section", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n"])
def test_objsense_max(section, tmp_path):
    path = write(tmp_path, PROFITS.replace("ROWS", section + "ROWS"), TIME, STOCH)
    assert read_smps(path).sense == "max"
    assert value(path) == pytest.approx(-6)


def test_maximum_that_the_file_does_not_state(tmp_path, capsys):
    path = str(write(tmp_path, PROFITS, TIME, STOCH))
    assert main(["solve", path]) == 2
    assert "add --maximise" in capsys.readouterr().err
    assert main(["solve", path, "--maximise", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(-6)


@pytest.mark.parametrize("seed", [3, 6, 9, 15])
def test_maximum_negates_random_costs_and_constants(seed, tmp_path):
    case = generate(seed)
    case.blocks = [block for block in case.blocks if block[1] != "MULTIPLY"]
    least_cost = optimum(case)
    for numbers in [case.numbers, *(listed for *_, draws in case.blocks for _, listed in draws)]:
        numbers.update({key: -number for key, number in numbers.items() if key[1] == "COST"})
    path = write(tmp_path, *texts(case, fixed=False, explicit=False))
    assert value(path, sense="max") == pytest.approx(-least_cost)


def newsvendors(folder, count, random):
    """Independent products. The first ``random`` have demands from 1 to 10, the others of 1."""
    products = range(count)
    core = ["ROWS", " N COST", " L CAP", *(f" G D{i}" for i in products), "COLUMNS"]
    core += [f" X{i} COST 1 CAP 1\n X{i} D{i} 1" for i in products]
    core += [f" Y{i} COST 3 D{i} 1" for i in products]
    core += ["RHS", " RHS CAP 1e6", *(f" RHS D{i} 1" for i in products), "ENDATA"]
    draws = [f" RHS D{i} {demand} T2 0.1" for i in range(random) for demand in range(1, 11)]
    time = "PERIODS\n X0 CAP T1\n Y0 D0 T2\nENDATA"
    return write(folder, "\n".join(core), time, "\n".join(["INDEP", *draws, "ENDATA"]))


@pytest.mark.parametrize(("count", "random"), [(100, 2), (4, 4)])
def test_wide_and_long_instances(count, random, tmp_path):
    # A random product orders 7, and is short by 0.6 on average.
    expected = random * (7 + 3 * 0.6) + count - random
    assert value(newsvendors(tmp_path, count, random)) == pytest.approx(expected)


def test_a_million_scenarios_are_read(tmp_path):
    [operations] = read_smps(newsvendors(tmp_path, 6, 6)).operations
    demand = operations.periods[0].get("row_lower")[0]
    assert np.array_equal(np.sort((demand - 1) @ 10 ** np.arange(6)), np.arange(10**6))
    assert np.allclose(operations.tree.probability, 1e-6, atol=0)


def test_refusals_point_to_sampling(tmp_path):
    with refused("`mhlib sample`"):
        read_smps(newsvendors(tmp_path, 9, 9))
    with refused("`mhlib sample`"):
        read_smps(write(tmp_path, CORE, TIME, "INDEP UNIFORM\n RHS DEM 2 T2 6\nENDATA"))
