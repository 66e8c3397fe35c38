"""Angles in names, lists of phases and the natural order."""

from pathlib import Path

import numpy as np
import pytest

from qhtcli.core.errors import QhtError
from qhtcli.lab.names import angles_in, natural_order
from qhtcli.lab.phases import parse_phases


@pytest.mark.parametrize(
    "expected",
    [
        {"quad_-30deg.npy": -30, "quad_+30deg.npy": 30, "-7.5deg.csv": -7.5, "quad_−45°.txt": -45},
        {"2024-03-01_run12_22.5deg_5mW_eta0.8.csv": 22.5, "20240301 phase 045 DEG.csv": 45},
        {"q_22p5deg.dat": 22.5, "q_m22p5deg.dat": -22.5, "q_22,5degrees.dat": 22.5, "q_neg5deg.dat": -5},
        {"q_0.5rad.txt": np.degrees(0.5), "q_.25pi.txt": 45, "q_1.5e+01deg.txt": 15, "q.30deg.txt": 30},
        {"2024-03-01-0deg.csv": 0, "2024-03-01-30deg.csv": 30},
        {"quad--30deg.csv": -30, "quad-30deg.csv": 30},
        {"phase-30deg.csv": -30, "phase0deg.csv": 0, "phase30deg.csv": 30},
        {"phase-30deg.csv": -30, "phase+30deg.csv": 30},
        {"run_11_0deg.csv": 0, "run_12_30deg.csv": 30, "run_13_5deg.csv": 5},
        {"run_12_0deg.csv": 0, "run_12_5deg.csv": 5},
        {"hwp22deg_phase_30deg.csv": 30, "25degC_60deg.csv": 60},
        {"vacuum.csv": None, "run30.csv": None, "5radios.csv": None, "100pixels.csv": None},
    ],
    ids=lambda expected: next(iter(expected)),
)
def test_angles_in_names(expected):
    angles = [angle and np.degrees(angle) for angle in angles_in(list(expected))]
    assert angles == pytest.approx(list(expected.values()))


@pytest.mark.parametrize(
    "names",
    [
        ["quad-30deg.csv", "quad-60deg.csv"],
        ["quad_0deg.csv", "quad_22_5deg.csv"],
        ["quad_1_57rad.csv"],
        ["10deg_20deg.csv"],
        ["2024.03.01.30deg.csv"],
        ["2024030130deg.csv"],
        ["quad_n30deg.csv"],
    ],
    ids=lambda names: names[-1],
)
def test_ambiguous_names_ask_for_phases(names):
    with pytest.raises(QhtError, match="--phases"):
        angles_in(names)


@pytest.mark.parametrize(
    ("text", "unit", "degrees"),
    [
        ("0:180deg:5", None, [0, 45, 90, 135, 180]),
        ("90deg:-90deg:3", None, [90, 0, -90]),
        ("0:180:3", "deg", [0, 90, 180]),
        ("0, 30 deg, 0.5", None, [0, 30, np.degrees(0.5)]),
        ("30,1rad", "deg", [30, np.degrees(1)]),
    ],
)
def test_lists_of_phases(text, unit, degrees):
    assert np.degrees(parse_phases(text, unit)) == pytest.approx(degrees)


@pytest.mark.parametrize(
    "names",
    [
        ["run1.csv", "Run2.csv", "run10.csv"],
        ["q_0.25.csv", "q_0.5.csv", "q_1.csv", "q_1.5.csv"],
        ["q_-90.csv", "q_-30.csv", "q_0.csv", "q_+30.csv"],
        ["scan-1.csv", "scan-2.csv", "scan-10.csv"],
        ["day2/run9.csv", "day10/run1.csv"],
        ["run1.1.csv", "run1.2.csv", "run1.9.csv", "run1.10.csv"],
    ],
    ids=lambda names: names[0],
)
def test_natural_order(names):
    assert natural_order(map(Path, reversed(names))) == list(map(Path, names))
