"""Long tables, wide tables, one file per phase, long rows and values without phases."""

import io

import numpy as np
import pytest

DEGREES = np.array([0, 45, 90, 135])
WIDE = np.random.default_rng(2).normal(size=(50, 4)).round(5)
IN_TURN = WIDE.T.ravel()
PHASES = np.repeat(DEGREES, 50)
INDEXED = np.column_stack([np.arange(50), WIDE])


def text(values, header="", delimiter=","):
    stream = io.StringIO()
    np.savetxt(stream, values, "%.10g", delimiter, header=header, comments="")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("values", "header", "options"),
    [
        (WIDE, "0deg,45deg,90deg,135deg", []),
        (WIDE, "x_0°,x_45°,x_90°,x_135°", []),
        (WIDE, "x (0 deg),x (45 deg),x (90 deg),x (135 deg)", []),
        (WIDE, "0,π/4,π/2,3π/4", []),
        (WIDE, "0,45,90,135", ["--phase-unit", "deg"]),
        (WIDE, "# 0,45,90,135", ["--phase-unit", "deg"]),
        (WIDE, "0.0,45.0,90.0,135.0\ndeg,deg,deg,deg", []),
        (WIDE, "0,45,90,135", ["--phases", "0:135deg:4"]),
        (WIDE, "phi=0,phi=45,phi=90,phi=135", ["--phase-unit", "deg"]),
        (WIDE, ",".join(str(angle) for angle in np.radians(DEGREES)), []),
        (WIDE, "", ["--phases", "0,45deg,90deg,135deg"]),
        (WIDE, "x1,x2,x3,x4", ["--phases", "0,45,90,135", "--phase-unit", "deg"]),
        (WIDE, "0,1,2,3", ["--phases", "0:135deg:4"]),
        (WIDE, "Run 3\n0deg,45deg,90deg,135deg\nV,V,V,V", []),
        (WIDE, "x,x,x,x\n0,45,90,135", ["--phase-unit", "deg"]),
        (WIDE, "0deg,45deg,90deg,135deg\n# 0.12345,0.23456,0.34567,0.45678", []),
        (WIDE, "0deg,45deg,90deg,135deg\n0.12345,0.23456,0.34567,0.45678", ["--first-line", "3"]),
        (WIDE, "phase_deg=0,phase_deg=45,phase_deg=90,phase_deg=135", []),
        (WIDE, "0.0,90.0,45.0,170.0", ["--phases", "0:135deg:4"]),
        (np.column_stack([[0, 40, 90, 135], WIDE.T]), "", ["--phases", "0:135deg:4"]),
        (WIDE, "Values,,,\n0deg,45deg,90deg,135deg", []),
        (np.insert(WIDE, [0, 2], np.arange(50)[:, None], 1), "t_0deg,x_0deg,x_45deg,t_90deg,x_90deg,x_135deg", []),
        (INDEXED, ",0,1,2,3", ["--phases", "0:135deg:4"]),
        (INDEXED, ",0,45,90,135", ["--phase-unit", "deg"]),
        (INDEXED, "shot,0,45,90,135", ["--phase-unit", "deg"]),
        (INDEXED, "phase (deg),0,45,90,135", []),
        (INDEXED, "time,0deg,45deg,90deg,135deg", []),
        (INDEXED, "", ["--phases", "0:135deg:4"]),
        (WIDE.T, "", ["--phases", "0:135deg:4"]),
        (np.column_stack([DEGREES, WIDE.T]), "", ["--phase-unit", "deg"]),
    ],
    ids=lambda value: str(value)[:30] if not isinstance(value, np.ndarray) else "",
)
def test_a_wide_table_is_read_column_by_column(imported, save, values, header, options):
    samples = imported(save(text(values, header)), *options)
    samples.match(IN_TURN, PHASES)
    assert samples.codes == []


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ("0,45,90,135", [], "--phase-unit deg"),
        ("0,1,2,3", [], "--phases"),
        ("phase_1,phase_2,phase_3,phase_4", [], "--phases"),
        ("0deg,45deg,90deg,vacuum", [], "column 4 (vacuum) has none"),
        ("x_0deg,err_0deg,x_90deg,err_90deg", [], "may not both be quadratures"),
        ("", [], "--phases"),
        ("# 0.12345,0.23456,0.34567,0.45678", [], "no phases found"),
        ("", ["--phases", "0:180deg:5"], "5 phases"),
        ("", ["--phases", "none"], "--x-column"),
    ],
)
def test_an_unclear_wide_table_is_refused(refused, save, header, options, cause):
    assert cause in refused(save(text(WIDE, header)), *options)


def test_uneven_angles_in_a_header_are_no_samples(imported, save):
    phases = [0.1, 0.35, 1.2, 2.9]
    for options in ([], ["--phases", "0.1,0.35,1.2,2.9"], ["--first-line", "2"]):
        imported(save(text(WIDE, "0.1,0.35,1.2,2.9")), *options).match(IN_TURN, np.repeat(np.degrees(phases), 50))


@pytest.mark.parametrize("strip", ["", ","])
@pytest.mark.parametrize("lengths", [(50, 10, 50, 5), (5, 50, 20, 10)])
def test_columns_may_end_early_but_a_gap_is_counted(imported, save, lengths, strip):
    cells = [
        [str(x) if n < length else "" for x, length in zip(row, lengths, strict=True)] for n, row in enumerate(WIDE)
    ]
    x = np.concatenate([column[:length] for column, length in zip(WIDE.T, lengths, strict=True)])

    def read():
        return imported(save("0deg,45deg,90deg,135deg\n" + "".join(",".join(r).rstrip(strip) + "\n" for r in cells)))

    samples = read()
    samples.match(x, np.repeat(DEGREES, lengths))
    assert samples.codes == []
    cells[0][0] = ""
    samples = read()
    samples.match(x[1:], np.repeat(DEGREES, lengths)[1:])
    assert samples.codes == ["dropped-samples"]


def test_a_phase_without_values_is_not_lost_in_silence(imported, save):
    samples = imported(save(text(WIDE[:, :3], "0deg,45deg,90deg,135deg").replace("\n", ",\n")))
    samples.match(IN_TURN[:150], PHASES[:150])
    assert samples.codes == ["dropped-samples"]


def test_a_row_of_samples_is_no_header_for_being_in_order(refused, save):
    for values in (
        np.vstack([np.sort(WIDE[0]), WIDE]),
        np.column_stack([WIDE[:, 0], 5 + INDEXED[:, 0], 90 + WIDE[:, 1]]),
    ):
        assert "no phases found" in refused(save(text(values)), "--phase-unit", "deg")


def test_the_numbering_of_pandas_is_no_sample(imported, save):
    options = ["--x-column", "1", "--phase-column", "2", "--phase-unit", "deg"]
    imported(save(text(np.column_stack([IN_TURN, PHASES]), "0,1")), *options).match(IN_TURN, PHASES)
    imported(save(text([np.arange(200), IN_TURN]), "q_30deg.csv")).match(IN_TURN, 30)


def test_a_list_that_shuffles_the_named_angles_warns(imported, save):
    names = [save(text(WIDE[:, n]), f"q_{angle}deg.csv") for n, angle in enumerate((0, 30, -30))]
    assert imported(*names, "--phases", "0,30deg,-30deg").codes == ["phase-range"]
    assert imported(*names, "--phases", "-30deg,0,30deg").codes == []
    assert imported(*names, "--phases", "1deg,2deg,3deg").codes == []
    assert imported(save(text(WIDE, "45deg,0deg,90deg,135deg")), "--phases", "0:135deg:4").codes == ["phase-range"]


def test_a_position_counted_from_zero_is_caught(refused, save):
    save(text(INDEXED[:, :3], ",0,1"))
    assert "count from 1" in refused("data.csv", "--x-column", "0", "--phase-column", "1")
    assert "count from 1" in refused("data.csv", "--x-column", "1", "--phase-column", "2")


def test_a_wide_table_larger_than_the_spool_keeps_its_order(imported, save, monkeypatch):
    monkeypatch.setattr("qhtcli.lab.input_file._SPOOL_VALUES", 16)
    monkeypatch.setattr("qhtcli.lab.tables.text.lines.BLOCK_CHARACTERS", 100)
    imported(save(text(WIDE)), "--phases", "0:135deg:4").match(IN_TURN, PHASES)


def test_files_are_matched_to_phases_in_natural_order(imported, save):
    names = [save(text(WIDE[:, n]), f"run{number}_eta1.00.dat") for n, number in enumerate([1, 2, 10, 11])]
    samples = imported(*sorted(names), "--phases", "0:135deg:4")
    samples.match(IN_TURN, PHASES)
    assert "run10_eta1.00.dat   90°  50 samples" in samples.said


def test_angles_come_from_the_names_and_a_time_column_is_passed_over(imported, save):
    names = [
        save(text(np.column_stack([1e-6 * np.arange(50), x])), f"2024-03-01_run7_{angle}deg_5mW.csv")
        for x, angle in zip(WIDE.T, ["-22.5", "0", "+45", "090"], strict=True)
    ]
    imported(*names).match(IN_TURN, np.repeat([-22.5, 0, 45, 90], 50))
    imported(*names, "--phase-sign", "-1").match(IN_TURN, np.repeat([22.5, 0, -45, -90], 50))


def test_one_file_without_an_angle_or_given_twice_stops_the_import(refused, save):
    names = [save(text(WIDE[:, 0]), name) for name in ("q_0deg.txt", "q_30.txt")]
    assert "q_30.txt: no phases found" in refused(*names)
    assert "given twice" in refused(names[0], f"./{names[0]}")
    assert "3 phases" in refused(*names, "--phases", "0:90deg:3")


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "   "])
@pytest.mark.parametrize("count", [5, 300, 150_000])
def test_a_file_that_is_one_row(imported, save, separator, count):
    x = np.random.default_rng(3).normal(size=count).round(5)
    row = separator.join(map(str, x.tolist())) + separator
    imported(save("# trace\n" + (row.replace(".", ",") if separator == ";" else row), "q_30deg.txt")).match(x, 30)


def test_a_bad_cell_in_a_long_row_is_named(refused, save):
    assert 'line 1: "1.2.3" in column 200001' in refused(save("0.1234 " * 200_000 + "1.2.3 0.5\n", "q_0deg.txt"))


def test_x_and_phases_as_two_rows(imported, save):
    rows = text([IN_TURN, np.radians(PHASES).round(9)]).splitlines()
    degrees = np.degrees(np.radians(PHASES).round(9))
    imported(save("\n".join(rows)), "--x-column", "1", "--phase-column", "2").match(IN_TURN, degrees)
    imported(save(f"x,{rows[0]}\nphi,{rows[1]}\n")).match(IN_TURN, degrees)


def test_a_square_table_needs_to_be_told_its_direction(imported, refused, save):
    options = [save(text(WIDE[:4])), "--phases", "0:135deg:4"]
    assert "--series" in refused(*options)
    imported(*options, "--series", "rows").match(WIDE[:4].ravel(), np.repeat(DEGREES, 4))
    imported(*options, "--series", "columns").match(WIDE[:4].T.ravel(), np.repeat(DEGREES, 4))


@pytest.mark.parametrize("columns", [("2", "3"), ("ch1", "Ch2"), ("CH1 (V)", "3")])
def test_columns_by_name_or_position(imported, save, columns):
    save(text(np.column_stack([IN_TURN[::-1], IN_TURN, PHASES]), "x,CH1 (V),CH2"))
    samples = imported("data.csv", "--x-column", columns[0], "--phase-column", columns[1], "--phase-unit", "deg")
    samples.match(IN_TURN, PHASES)


def test_a_missing_column_lists_those_there_are(refused, save):
    assert '1 "a", 2 "b"' in refused(save(text(WIDE[:, :2], "a,b")), "--x-column", "3", "--phases", "none")


def test_values_without_phases(imported, refused, save):
    samples = imported(save(text(IN_TURN)), "--phases", "none")
    assert samples.phi is None
    assert samples.x.tolist() == IN_TURN.tolist()
    assert "--phases none" in refused("data.csv")


def test_a_long_scan_in_radians_passes_but_degrees_never_do(imported, refused, save):
    def scan(phases):
        return save(text(np.column_stack([IN_TURN, phases]), "x,phi"))

    ramp = np.linspace(0, 6 * np.pi, 200).round(6)
    imported(scan(ramp)).match(IN_TURN, np.degrees(ramp))
    for phases in (np.linspace(0, 179.3, 200), np.linspace(-90, 0, 200), np.repeat([0, 7.5, 15, 30], 50)):
        assert "--phase-unit" in refused(scan(phases))
    imported(scan(10 * ramp), "--phase-unit", "rad").match(IN_TURN, np.degrees(10 * ramp))
    assert imported(scan(PHASES // 45)).codes == ["phase-range"]


@pytest.mark.parametrize(
    "options",
    [
        ["--phases", "0:180:20"],
        ["--phases", "0,30,60deg"],
        ["--phases", "0:180deg"],
        ["--phases", "0:180deg:99999999"],
        ["--phases", "none", "--phase-column", "2"],
        ["--vacuum", "data.csv", "--vacuum-variance", "1"],
        ["--vacuum-variance", "0"],
        ["--vacuum-column", "1"],
        ["--efficiency", "1.2"],
    ],
)
def test_impossible_options_are_bad_usage(refused, save, options):
    assert options[0] in refused(save(text(IN_TURN)), *options, status=2)


def test_the_scale_is_never_guessed(run, save):
    result = run("import", save(text(IN_TURN), "q_0deg.txt"), "-o", "out.h5")
    assert result.exit_code == 2
    assert "--vacuum-variance" in result.stderr


def test_quiet_and_strict(attempt, save):
    assert attempt(save(text(IN_TURN), "q_0deg.txt"), "-q", "--strict").output == ""
    result = attempt(save(text(IN_TURN) + "nan\n", "q_0deg.txt"), "-q", "--strict")
    assert result.exit_code == 3
    assert "dropped-samples" in result.stderr
