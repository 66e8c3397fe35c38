"""Folders as inputs, options that have no effect, and advice that must lead to the right samples."""

from pathlib import Path

import h5py
import numpy as np
import pytest

PARTS = np.random.default_rng(6).normal(size=(4, 60)).round(6)
X, VACUUM = PARTS.ravel(), np.random.default_rng(7).normal(size=2000).round(6)
CALIBRATED = (X - VACUUM.mean()) / 2 / VACUUM.std(ddof=1)


def lines(values):
    return "".join(f"{value}\n" for value in values)


def write(*names, parts=PARTS):
    for name, part in zip(names, parts, strict=True):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(lines(part))


@pytest.mark.parametrize(
    ("names", "arguments", "degrees"),
    [
        ("a/q_0deg.txt a/q_30deg.txt a/q_60deg.txt a/q_120deg.txt", "a", [0, 30, 60, 120]),
        ("45deg/q_0deg.txt 45deg/q_30deg.txt 45deg/q_60deg.txt 45deg/q_120deg.txt", "45deg", [0, 30, 60, 120]),
        ("a/1.txt a/2.txt a/10.txt a/11.txt", "a --phases 0:90deg:4", [0, 30, 60, 90]),
        ("0deg/2.txt 0deg/10.txt 90deg/2.txt 90deg/10.txt", "0deg 90deg", [0, 0, 90, 90]),
        ("p2/a.txt p2/b.txt p2/c.txt p10.txt", "p10.txt p2 --phases 0,90deg", [0, 0, 0, 90]),
    ],
)
def test_a_folder_stands_for_its_files(imported, names, arguments, degrees):
    write(*names.split())
    imported(*arguments.split()).match(X, np.repeat(degrees, 60))


def test_notes_and_the_vacuum_in_a_folder_are_no_signal(imported, refused):
    write("a/1.txt", "a/2.txt", "a/3.txt", "a/4.txt")
    write("a/notes.md", "a/.hidden.txt", "a/vacuum.txt", parts=[["pump 3"], [1], VACUUM])
    write("off/1.txt", "off/2.txt", parts=np.split(VACUUM, 2))
    samples = imported("a", "--vacuum", "a/vacuum.txt", "--phases", "30deg")
    samples.match(CALIBRATED, 30)
    assert "Passed over 1 of the files in a" in samples.said
    assert "look" in refused("a", "--vacuum", "off", "--phases", "30deg")
    Path("a/vacuum.txt").unlink()
    imported("a", "--vacuum", "off", "--phases", "30deg").match(CALIBRATED, 30)


def test_an_empty_folder_and_one_that_contradicts_its_files(refused):
    Path("empty").mkdir()
    assert "without files" in refused("empty")
    write("30deg/a_60deg.txt", "30deg/b_60deg.txt", parts=PARTS[:2])
    assert "different angles" in refused("30deg")


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        ("q_0deg.npy --first-line 3", "--first-line"),
        ("q_0deg.npy --decimal comma", "--decimal"),
        ("q_0deg.npy --series rows", "--series"),
        ("q_0deg.npy --phase-unit cycles", "--phase-unit"),
        ("q_0deg.npy --phases none --phase-unit deg", "--phase-unit"),
        ("q_0deg.npy --phases none --phase-sign -1", "--phase-sign"),
        ("shots.npy --heterodyne --first-line 3", "--first-line"),
        ("shots.npy --heterodyne --phase-sign -1", None),
        ("q_0deg.npy --phase-unit rad --phases 0.5rad", None),
        ("q_0deg.npy --phase-unit cycles --phase-offset 0.25", None),
        ("q_0deg.npy --phase-unit cycles --phases 0.25", None),
        ("q_0deg.npy --vacuum vacuum.txt --decimal point", None),
        ("vacuum.txt --phases none --first-line 3 --decimal point --series columns", None),
        ("matrix.npy --phases 0:90deg:4 --series rows", None),
    ],
)
def test_an_option_without_effect_is_named(attempt, save, arguments, unused):
    for name, values in (("q_0deg", X), ("matrix", PARTS), ("shots", VACUUM + 1j * np.roll(VACUUM, 7))):
        np.save(name, values)
    save(lines(VACUUM), "vacuum.txt")
    result = attempt(*arguments.split())
    assert result.exit_code == 0, result.output
    assert (f"[unused-option]: {unused} has no effect" in result.stderr) if unused else "unused" not in result.stderr


@pytest.mark.parametrize("settings", ["2000\n0.001\n", ""])
def test_first_line_skips_the_settings_of_the_vacuum_if_it_has_them(imported, save, settings):
    save("0.5\n" * bool(settings) + settings + lines(VACUUM), "vacuum.txt")
    save("0.5\n240\n0.001\n" + lines(X), "q_0deg.txt")
    imported("q_0deg.txt", "--vacuum", "vacuum.txt", "--first-line", "4").match(CALIBRATED, 0)


def test_a_vacuum_among_the_phases_is_not_pooled_with_them(imported, refused):
    vacuum, degrees = ("--vacuum", "data.npz", "--vacuum-column", "off"), np.repeat([0, 30, 60, 90], 60)
    np.savez("data.npz", **{f"x_{30 * n}deg": part for n, part in enumerate(PARTS)}, off=VACUUM)
    assert "--vacuum-column" in refused("data.npz")
    imported("data.npz", *vacuum).match(CALIBRATED, degrees)
    np.savez("data.npz", *PARTS, off=VACUUM)
    imported("data.npz", *vacuum, "--phases", "0:90deg:4").match(CALIBRATED, degrees)


@pytest.mark.parametrize("cell", ["0.1.23", "1.0.45", "1.2.345", "1.2.34", "2.45.17", "0.12.3456", "0-1.23"])
def test_a_spoilt_first_cell_is_no_date(refused, save, cell):
    assert f'line 1: "{cell}"' in refused(save(lines([cell, *X]), "q_0deg.txt"))


@pytest.mark.parametrize("date", ["01.03.2024", "1.3.24", "24.12.98", "2024.03.01", "2024-03-01", "3/1/24"])
def test_a_date_above_the_samples_is_a_title(imported, save, date):
    imported(save(lines([date, *X]), "q_0deg.txt")).match(X, 0)


@pytest.mark.parametrize(
    ("line", "warns"), [("1.3.24", True), ("1.2-34", True), ("1.3.2024", False), ("# 1.3.24", False)]
)
def test_a_date_that_is_written_like_the_samples_warns(imported, save, line, warns):
    samples = imported(save(lines([line, *(f"{value:.3f}" for value in X)]), "q_0deg.txt"))
    assert (f'line 1: "{line}" was passed over' in samples.said) == warns
    assert len(samples.x) == len(X)


def test_extract_too_prefers_the_angles_of_the_files_to_that_of_their_folder(run):
    write("45deg/q_0deg.txt", "45deg/q_90deg.txt", "vacuum.txt", parts=[*PARTS[:2], VACUUM])
    mode = ("--segment", "2", "--mode", "boxcar:start=0,stop=2")
    assert run("extract", "45deg", "--vacuum", "vacuum.txt", *mode, "-o", "out.h5").exit_code == 0
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(file["phi"], np.repeat([0, np.pi / 2], 30))
