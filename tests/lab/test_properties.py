"""Any input gives samples or our own error, and a table in any mix of styles gives the samples that went into it."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import no_progress
from qhtcli.lab.names import angles_in, natural_order
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import parse_phases
from qhtcli.lab.tables.recording import TableRecording
from qhtcli.lab.tables.text.short_numbers import read_short_numbers

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)

TOKENS = [*',;\t |"#%-+.\n\n\n\r\0eD°:=/()', "x", "phi", "deg", "30deg", "pi", "0", "1", "0.5", "1,234", "nan", "1e999"]
soup = st.lists(st.sampled_from(TOKENS) | st.text(max_size=2), max_size=60).map("".join)
grid = st.lists(st.lists(st.sampled_from([*TOKENS[-12:], ""]), max_size=5).map(",".join), max_size=8).map("\n".join)
requests = st.sampled_from(
    [
        ReadOptions(),
        ReadOptions(phase_averaged=True),
        ReadOptions(phases=(0.0, 1.0)),
        ReadOptions(x_column="1", phase_column="2", phase_unit="deg"),
        ReadOptions(decimal=",", first_line=2),
        ReadOptions(series="rows", phase_unit="rad"),
    ]
)


def read(path, request):
    return list(TableRecording([path], request, None, no_progress).blocks())


@pytest.mark.slow
@seeded
@given((soup | grid).map(str.encode) | st.binary(max_size=80), requests)
def test_any_file_gives_finite_samples_or_our_error(tmp_path, content, options):
    path = tmp_path / "q_30deg.txt"
    path.write_bytes(content)
    with suppress(QhtError):
        blocks = read(path, options)
        assert blocks
        assert all(np.isfinite(x).all() and (phi is None or np.isfinite(phi).all()) for x, phi in blocks)


@pytest.mark.slow
@seeded
@given(
    seed=st.integers(0, 1000),
    rows=st.sampled_from([3, 12, 300]),
    layout=st.sampled_from(["long", "wide", "single"]),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    digits=st.sampled_from([".5f", ".6e", "+.4f", ".7g"]),
    comma=st.booleans(),
    quote=st.sampled_from(["", '"']),
    index=st.booleans(),
    trailing=st.booleans(),
    preamble=st.sampled_from(["", "Run 7\n\n", "# rate 1e6\n", "Date: 2024-03-01\nGain,2.5\n"]),
    units=st.booleans(),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_styles_combine(
    tmp_path, seed, rows, layout, separator, digits, comma, quote, index, trailing, preamble, units, line_end, encoding
):
    x = np.random.default_rng(seed).normal(size=(rows, 3))
    labels = {"long": ["X", "Phase(°)"], "wide": ["0°", "60°", "120°"], "single": ["signal"]}[layout]
    cells = [[format(value, digits) for value in row[: len(labels)]] for row in x]
    values = np.array(cells, float)
    quote = '"' if comma and "," in separator else quote
    cells = [labels, *[["V", "deg" if layout == "long" else "V", "V"][: len(labels)]] * units, *cells]
    if index:
        cells = [[str(n) if n > units else ["index", "-"][n], *row] for n, row in enumerate(cells)]
    lines = [separator.join(quote + cell.replace(".", ".,"[comma]) + quote for cell in row) for row in cells]
    text = preamble + "".join(line + separator * trailing + "\n" for line in lines)
    path = tmp_path / ("q_30deg.txt" if layout == "single" else "q.txt")
    path.write_bytes(text.replace("\n", line_end).encode(encoding))

    found_x, found_phi = map(np.concatenate, zip(*read(path, ReadOptions()), strict=True))
    degrees = {"long": values[:, -1], "wide": np.repeat([0, 60, 120], rows), "single": np.full(rows, 30)}[layout]
    assert found_x.tolist() == (values.T.ravel() if layout == "wide" else values[:, 0]).tolist()
    np.testing.assert_allclose(np.degrees(found_phi), degrees)


numerals = st.from_regex(r"[+-]?[0-9]{0,4}(\.[0-9]{0,13})?(e-?[0-2]?[0-9])?", fullmatch=True)
decimals = numerals | st.text("0123456789+-.eE", max_size=5)


@pytest.mark.slow
@seeded
@given(st.lists(st.tuples(decimals, decimals), min_size=1, max_size=2), st.sampled_from(",; \t"))
def test_the_short_cut_agrees_with_float_or_declines(rows, separator):
    values = read_short_numbers("".join(separator.join(row) + "\n" for row in rows), separator, 2)
    assert values is None or values.tolist() == [[float(cell) for cell in row] for row in rows]


def test_the_short_cut_is_exact_and_checks_each_row():
    rng = np.random.default_rng(9)
    values = rng.normal(size=9000) * 10.0 ** rng.integers(-5, 5, 9000)
    cells = [f"{x:.{rng.integers(8)}{rng.choice(list('feEg'))}}" for x in values]
    assert read_short_numbers("\n".join(cells) + "\n", ",", 1).ravel().tolist() == [float(cell) for cell in cells]
    for text in ("1,2,3\n4\n", "1,2\n\n", "1,.-5\n", "1,2.3.4\n", "1,-\n", "1,2e1.0\n", "1,2e1e1\n", "1,e1\n"):
        assert read_short_numbers(text, ",", 2) is None


@pytest.mark.slow
@seeded
@given(st.lists(soup, min_size=1, max_size=3))
def test_any_name_or_list_gives_finite_angles_or_our_error(names):
    assert len(natural_order(map(Path, names))) == len(names)
    with suppress(QhtError):
        assert all(angle is None or math.isfinite(angle) for angle in angles_in(names))
    with suppress(QhtError):
        assert all(map(math.isfinite, parse_phases(names[0], None)))


@seeded
@given(
    st.sampled_from(["", "quad_", "2024-03-01_", "run7 ", "eta0.85_phase=", "20240301T1030_"]),
    st.integers(-3600, 3600),
    st.sampled_from(["g", "+.1f", "06.1f"]),
    st.sampled_from(["deg", " deg", "DEG", "°", "_degrees"]),
    st.sampled_from(["", "_2", "_2024-03-01", "-5mW", " (copy 2)"]),
)
def test_an_angle_is_found_beside_dates_and_numbers(before, tenths, digits, unit, after):
    (angle,) = angles_in([f"{before}{tenths / 10:{digits}}{unit}{after}.csv.gz"])
    assert math.isclose(math.degrees(angle), tenths / 10, abs_tol=1e-9)
