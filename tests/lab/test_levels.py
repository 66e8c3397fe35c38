"""A spectrum analyser's tables: read with their units, and never taken for quadratures or traces."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from qhtcli.core.mapping import no_progress
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.formats import open_table
from qhtcli.lab.tables.levels import frequency_axis, hertz_per, in_decibels
from qhtcli.lab.tables.table import Column

AXIS = 5e4 * np.arange(120)
LEVELS = np.round(np.random.default_rng(1).normal(-85, 0.2, (120, 4)), 2)
LEVELS[0] = [-66.9, -67.0, -67.1, -67.3]  # The bin at 0 Hz stands out, as a header of angles would.
SETTINGS = "".join(f"Setting {name};{n};\n" for n, name in enumerate("ABCDEFGHIJKLMNOPQRSTUVWXYZ" * 2))

EXPORTS = {  # header, separator, traces, end of a line, footer
    "names": ("Frequency (Hz),a (dBm),b (dBm),c (dBm),d (dBm)\n", ",", 4, "", ""),
    "suffixes": ("freq_Hz psd_dBm\n", " ", 1, "", ""),
    "row of units": ("Frequency\tLevel\nHz\tdBm\n", "\t", 1, "", ""),
    "comment": ("% RBW 300 kHz\n% Frequency (Hz), Input 1 (dBm/Hz)\n", ", ", 1, "", ""),
    "semicolons": (f"x-Unit;Hz;\ny-Unit;dBm;\n{SETTINGS}Values;120;\n", ";", 1, ";", "TRACE 2:\nTrace Mode;BLANK;\n"),
    "two detectors": ("RBW;300000;Hz\nx-Unit;Hz;\ny-Unit;dBm;\nSweep Count;0;\nValues;120;\n", ";", 2, "", ""),
    "marker": ("Trace\nNumber of Points,120\nRBW,300000\nX Axis Units,Hz\nY Axis Units,dBm\nDATA\n", ",", 1, "", ""),
    "units last": ("RBW,300000\nY Axis Units,dBm\nX Axis Units,Hz\n", ",", 1, "", ""),
    "exclamations": ("! FREQ UNIT Hz\n! DATA UNIT dBm\nBEGIN\n", ",", 3, "", "END\n"),
}
EXTRACT = ("--segment", "4", "--mode", "boxcar:start=0,stop=4", "--phases", "none", "-o", "out.h5")


def export(header, separator, traces, end, footer):
    rows = np.column_stack([AXIS, LEVELS[:, :traces]])
    return header + "".join(separator.join(f"{value:.2f}" for value in row) + end + "\n" for row in rows) + footer


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_is_read_whole_with_its_units(save, kind):
    header, _, traces, *_ = EXPORTS[kind]
    with ExitStack() as resources:
        file = InputFile(Path(save(export(*EXPORTS[kind]))), None, no_progress, resources)
        table, _ = open_table(file, ReadOptions())
        assert list(table.header) == header.splitlines()
        assert frequency_axis(table) == 0
        assert [n for n, one in enumerate(table.columns) if one.numeric and in_decibels(one)] == [*range(1, traces + 1)]
        (block,) = table.read_together(range(traces + 1))
        np.testing.assert_array_equal(np.transpose(block), np.column_stack([AXIS, LEVELS[:, :traces]]))


@pytest.mark.parametrize("kind", [*EXPORTS, "zero span", "amplitudes", "vectors", "matrix", "named"])
def test_import_and_extract_point_to_spectrum(save, refused, run, kind):
    arrays = {"vectors": {"f": AXIS, "psd": LEVELS[:, 0]}, "matrix": {"freq": AXIS, "psd": LEVELS}}
    arrays["named"] = {"noise_dBm": LEVELS[:, 0]}
    headers = {"zero span": "Time (s),Power (dBm)\n", "amplitudes": "Frequency (kHz),Noise (V)\n"}
    if kind in arrays:
        np.savez(name := "data.npz", **arrays[kind])
    else:
        name = save(export(*EXPORTS.get(kind) or (headers[kind], ",", 1, "", "")))
    assert "`qhtcli spectrum`" in refused(name)
    assert "`qhtcli spectrum`" in refused(name, "--phases", "none")
    vacuum = save(Path(name).read_bytes(), "vacuum" + Path(name).suffix)
    channel = ("--channel", "psd") if kind == "vectors" else ()
    assert "`qhtcli spectrum`" in run("extract", name, "--vacuum", vacuum, *channel, *EXTRACT).stderr


@pytest.mark.parametrize("label", ["squeezed_6dB", "x (6 dB)", "x at 10 dB", "db/x", "feedback", "x_5MHz", "x (5 MHz)"])
def test_a_setting_in_a_name_is_no_unit(label):
    assert not in_decibels(Column(label))
    assert hertz_per(Column(label)) is None


def test_quadratures_beside_a_logged_level_and_a_fixed_frequency_are_read(save, imported):
    x = LEVELS[1:, 0] + 85
    name = save("x,phase (deg),LO power (dBm),Frequency (Hz)\n" + "".join(f"{value},30,10.1,5e6\n" for value in x))
    imported(name).match(x, 30)
    np.savez("data_30deg.npz", x=x, f=AXIS[:50])
    imported("data_30deg.npz").match(x, 30)


def test_other_spellings_of_the_units():
    levels = ["PowerdBm", "dBm_trace1", "Trace 1 dBm/Hz", "ch1_dB", "noise (rel. dB)", "P (dBmW)", "psd_dBm_per_Hz"]
    assert [label for label in levels if not in_decibels(Column(label))] == []
    assert [label for label in ("pdB", "x_10dBm", "x_dB_6", "dB_scan/x") if in_decibels(Column(label))] == []
    assert [hertz_per(Column(label)) for label in ("FrequencyHz", "freqkHz", "freqMHz")] == [1, 1e3, 1e6]


def test_a_swept_frequency_beside_quadratures_is_no_axis(save, imported, refused):
    x, rows = LEVELS[1:, 0] + 85, np.c_[AXIS, LEVELS][1:]
    for name in ("x", "volts"):
        lines = "".join(f"{f},{value},30\n" for f, value in zip(AXIS[1:], x, strict=True))
        imported(save(f"frequency,{name},phase (deg)\n{lines}")).match(x, 30)
    np.savez("data.npz", x=x, phase_deg=30 + 0 * x, f=AXIS[1:], psd=LEVELS[1:, 1])
    imported("data.npz").match(x, 30)
    assert "frequency axis" in refused("data.npz", "--x-column", "psd")
    falling = "".join(f"{f},{level},30\n" for f, level, *_ in rows[::-1])
    assert "frequency axis" in refused(save(f"frequency,magnitude,phase (deg)\n{falling}"))
