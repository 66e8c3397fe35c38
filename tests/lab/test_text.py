"""Text as people save it gives the samples of a clean file."""

import gzip

import numpy as np
import pytest

X = np.random.default_rng(1).normal(size=60).round(5)
DEGREES = np.repeat([0, 22.5, 45, 90, 135, 157.5], 10)


def table(header="x,phase_deg", row="{x},{p}", end=""):
    rows = [row.format(x=x, p=p, r=np.radians(p), n=n) for n, (x, p) in enumerate(zip(X, DEGREES, strict=True))]
    return "\n".join([header, *rows]) + "\n" + end


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number - 1 :]])


def german(text):
    return text.replace(".", ",")


LABVIEW = "LabVIEW Measurement\t\nWriter_Version\t2\nSamples\t60\t60\nDelta_X\t1.0\t1.0\n***End_of_Header***\t\t\n"
SAME = {
    "clean": table(),
    "byte-order mark": "\ufeff" + table(),
    "utf-16": table("x\tθ (°)", "{x}\t{p}").encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-be"),
    "utf-32": table().encode("utf-32"),
    **{page: table("x,Phase (°)").encode(page) for page in ("cp1252", "cp932", "gbk", "mac_roman", "cp437")},
    "greek code page": table("x,θ (°)").encode("cp1253"),
    "crlf": table().replace("\n", "\r\n"),
    "cr": table().replace("\n", "\r"),
    "doubled cr": table().replace("\n", "\r\r\n"),
    "no last line end": table().rstrip(),
    "dos end of file": table(end="\x1a"),
    "gzip": gzip.compress(table().encode("utf-16"), mtime=0),
    "semicolons": table().replace(",", ";"),
    "bars": table().replace(",", "|"),
    "aligned": table("       x   Phase (deg)", "{x:12.5f} {p:10.1f}"),
    "aligned by tabs": table("x\t\tphase_deg", "{x}\t\t{p}"),
    "comma and tab": table("x,\tphase_deg", "{x},\t{p}"),
    "trailing separator": table("x,phase_deg,", "{x},{p},"),
    "trailing separator in the rows only": table(row="{x},{p},"),
    "trailing separator in the header only": table("x,phase_deg,"),
    "quoted": table('"x", "phase_deg"', '"{x}", "{p}"'),
    "decimal comma": german(table("x;phase_deg", "{x};{p}")),
    "decimal comma and spaces": german(table("x phase_deg", "{x} {p}")),
    "decimal comma and tabs": german(table("x\tphase_deg", "{x:.4E}\t{p}".replace(".4E", ".6E"))),
    "quoted decimal comma": german(table(row='"{x}","{p}"')),
    "fortran": table("x phase_deg", "{x:.8E} {p:.8E}").replace("E", "D"),
    "typographic minus": table().replace("-", "−"),
    "sep line": "sep=;\n" + table().replace(",", ";"),
    "title": "Run 7, 1 March 2024\n\n" + table(),
    "settings": "Sample rate,1000000\nGain,2.5\n2000,2\n\n" + table(),
    "labview": LABVIEW + table("X_Value\tQuadrature\tPhase (deg)\tComment", "{n}\t{x}\t{p}").replace("X_Value", "t"),
    "long preamble": "".join(f"Setting {n},{n}.5\n" for n in range(150)) + table(),
    "comments": with_line("% made by hand\n# rate: 5\n" + table(), 20, "# relocked at 12:30, 5 s"),
    "comment after the header": with_line(table(), 2, "# gain, 5"),
    "remark on a line": table(row="{x},{p}  # locked"),
    "commented row": with_line(table("id,x,phase_deg", "a{n},{x},{p}"), 9, "#a9,5.0,30"),
    "savetxt header": table("# x phi", "{x:.18e} {r:.18e}"),
    "header with other separators": table("# x, phi", "{x} {r:.17f}"),
    "header below a comment": "# phase scan, run 3\n" + table("# columns: x phi", "{x} {r:.17f}"),
    "units row": table("x,phase\nV,deg"),
    "units in brackets": table("Quadrature Phase\n[a.u.] [°]", "{x} {p}"),
    "units row with gaps": table("x,phase\n,deg"),
    "commented units": table("# x phase\n# (V) (deg)", "{x} {p}"),
    "rule below the header": table("x   phase_deg\n--- ---------", "{x} {p}"),
    "empty rows": with_line(with_line(table(end=",\n,\n\n"), 2, ""), 9, "   "),
    "footer": table(end="End of data\n"),
    "code fence": "```csv\n" + table(end="```\n"),
    "concatenated": with_line(table(), 30, "\ufeffx,phase_deg"),
    "pandas index": table(",x,phase_deg", "{n},{x},{p}"),
    "index without a name, and remarks": table("phase_deg x note", "{n} {p} {x} ok"),
    "index named #": table("#\tphase_deg\tx\tnote", "{n}\t{p}\t{x}\tok"),
    "names, units and comments": table("x\tphase\nV\tdeg\nbalanced\tpiezo", "{x}\t{p}"),
    "index without a name": table('"x" "phase_deg"', '"{n}" {x} {p}'),
    "other columns": table("time,Phase_deg,power,Q,note", "1 Mar 2024 10:00:{n:02},{p},1.5,{x},lock held"),
    "dates with points": german(table("Datum;X;Phase [°]", "01/03/2024;{x};{p}")).replace("/", "."),
    "line break in a remark": table("x,phase_deg,note", "{x},{p},ok").replace(",ok", ',"lock\nlost, 2 s"', 3),
    "unit in each cell": table("x,phase", "{x},{p}°").encode("cp1252"),
    "ditto marks": table("x,phase_deg,note", '{x},{p},"'),
    "words after the numbers": table("x phase_deg note", "{x} {p} lock held"),
    "unnamed values": table("Voltage (V),LO phase (deg)"),
    "name of two words": table("x LO phase (deg)", "{x} {p}"),
    "date and time under one name": table("time phasedeg x", "2024-03-01 10:00:00 {p} {x}"),
    "camel case": table("xTheta,phaseDeg"),
    "unit after a slash": table("x / V,θ / °"),
    "capitals": table("QUADRATURE,THETA_DEG"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_samples(imported, save, form):
    samples = imported(save(SAME[form], "data.anything"))
    samples.match(X, DEGREES)
    assert samples.codes == []


@pytest.mark.parametrize("line", [2, 3, 31, 62])
@pytest.mark.parametrize("cell", ["1.2.3", "abc", "#DIV/0!", "1_000", "0.5 V"])
def test_a_bad_cell_is_named(refused, save, line, cell):
    message = refused(save(with_line(table(), line, f"{cell},30")))
    assert f'data.csv, line {line}: "{cell}" in column 1 (x) is not a number' in message


@pytest.mark.parametrize("header", ["x\n", "Ch 1\n", ""])
@pytest.mark.parametrize("row", [0, 1, 30, 60])
def test_a_bad_cell_in_a_single_column_is_no_title(refused, save, header, row):
    line = row + 1 + bool(header)
    text = with_line(header + "".join(f"{x}\n" for x in X), line, "1.2.3")
    assert f'line {line}: "1.2.3"' in refused(save(text, "q_0deg.txt"))


@pytest.mark.slow
def test_line_numbers_hold_far_into_a_file(refused, save):
    text = "# title\r\nx,phi\r\n" + "0.12345,0.5\r\n\r\n" * 50_000 + "0.1,oops\r\n"
    assert 'line 100003: "oops" in column 2 (phi)' in refused(save(text))


@pytest.mark.parametrize("line", [2, 20, 62])
@pytest.mark.parametrize("row", [",30", "0.5,", "nan,30", "0.5,-inf", "n/a,30", "#N/A,30", "1e999,30", "0.5"])
def test_a_row_without_a_finite_value_is_dropped_and_counted(imported, save, line, row):
    samples = imported(save(with_line(table(), line, row)))
    samples.match(X, DEGREES)
    assert samples.codes == ["dropped-samples"]
    assert "1 of 61 samples" in samples.said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_line(table(), 9, "0,5,30"), "line 9 has 3 cells"),
        (with_line(table(), 9, "lost lock"), 'line 9: "lost lock"'),
        (table("n,x,phase_deg", "{n},{x},{p}", end="mean,0.01,75\n"), "line 62"),
        (german(table()), "commas were both separators and decimal marks"),
        (table("x,phase"), "--phase-unit deg"),
        (table("x,phase (V)"), 'the unit "V"'),
        (table("x,q,phase_deg", "{x},{x},{p}"), "--x-column"),
        (table("a,b"), "--phase-column"),
        ("x,phi\n", "no samples"),
        ("x,phi\nnan,0.5\nnan,0.7\n", "no samples"),
        (b"", "is empty"),
        (X.tobytes(), "neither text nor"),
        (gzip.compress(table().encode(), mtime=0)[:-30], "truncated or damaged gzip"),
        (table(end="0.5," + "1" * 2_000_000), "limit of 1,048,576 characters"),
        ("7" * 2_000_000, "limit of 1,048,576 characters"),
        (with_line(table(), 9, "9.9e37,30"), "9.9e+37"),
        ("# Created by Octave 8\n# name: x\n0.5\n# name: phi\n0.1\n", "save -v7"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_unclear_is_refused_with_its_cause(refused, save, text, cause):
    message = refused(save(text))
    assert "data.csv" in message
    assert cause in message


@pytest.mark.parametrize(("group", "decimal"), [(",", "point"), (".", "comma")])
def test_thousands_are_never_taken_for_decimals(imported, refused, save, group, decimal):
    counts = np.rint(3000 * X)
    save("x\n" + "".join(f'"{count:,.0f}"\n'.replace(",", group) for count in counts), "q_0deg.csv")
    assert "--decimal" in refused("q_0deg.csv")
    imported("q_0deg.csv", "--decimal", decimal).match(counts, 0)


@pytest.mark.parametrize("header", ["", "x\n", "Spannung, V\n"])
def test_one_column_with_a_decimal_comma(imported, save, header):
    imported(save(header + german("".join(f"{x}\n" for x in X)), "q_30deg.csv")).match(X, 30)


def test_two_whole_numbers_or_a_decimal_comma(imported, refused, save):
    rows = "512,30\n498,60\n505,90\n"
    columns = ["--x-column", "1", "--phase-column", "2", "--phase-unit", "deg"]
    imported(save("x,phase_deg\n" + rows)).match([512, 498, 505], [30, 60, 90])
    imported(save(rows), *columns).match([512, 498, 505], [30, 60, 90])
    assert "--decimal" in refused(save(rows), "--phases", "0")
    imported(save(rows), "--phases", "0", "--decimal", "comma").match([512.3, 498.6, 505.9], 0)


def test_first_line_settles_a_preamble_of_numbers(imported, save):
    text = "0.001\n2.5\n" + "".join(f"{x}\n" for x in X)
    imported(save(text, "q_0deg.txt"), "--first-line", "3").match(X, 0)


@pytest.mark.parametrize(
    "above", ["60\n", "60 samples\n", "Homodyne data\n\nCh 1\n", "Wave plate at 22deg\n", "# phase: 0 deg\n"]
)
def test_a_line_above_the_values_is_no_sample_and_no_phase(imported, save, above):
    imported(save(above + "".join(f"{x}\n" for x in X), "q_0deg.txt")).match(X, 0)


def test_an_oscilloscope_export_with_settings_beside_the_samples(imported, save):
    settings = ["Record Length,60,Points", "Sample Interval,4e-9,s", "Source,CH1,"] + [",,"] * 57
    text = "".join(f"{setting},{4e-9 * n:.3e},{x},\n" for n, (setting, x) in enumerate(zip(settings, X, strict=True)))
    imported(save(text, "q_0deg.csv"), "--x-column", "5").match(X, 0)


@pytest.mark.parametrize(("first", "kept"), [("1", 201), ("-2", 201), ("0.0", 201), ("0", 200), ("200", 200)])
def test_a_whole_number_above_a_single_column(first, kept, imported, save):
    values = np.random.default_rng(1).normal(size=200)
    assert len(imported(save("\n".join([first, *map(str, values)])), "--phases", "none").x) == kept


def test_a_copy_among_the_files_is_warned_of(imported, save):
    text = "\n".join(map(str, np.random.default_rng(1).normal(size=200)))
    found = imported(save(text, "q_0deg.csv"), save(text, "q_0deg copy.csv"))
    assert found.codes == ["few-samples"]
    assert "q_0deg copy.csv begins with the same samples" in found.said
