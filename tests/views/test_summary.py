"""A result at a glance."""

from dataclasses import replace
from math import nan, pi

import pytest

import qhtcli
from qhtcli.core.errors import QhtWarning
from qhtcli.core.result import Estimate, Settings
from qhtcli.views.kinds import summary_html, summary_text
from qhtcli.views.one_mode.summary import main_numbers
from tests.views import examples


def test_the_summary_is_short_and_in_the_convention_of_the_result():
    text = summary_text(examples.adaptive(60, vacuum_variance=1.0, warnings=(examples.OFFSET,)))
    assert len(text) < 1500
    for expected in ("adaptive kernels, dimension 60", "x 2.0000 ± 0.0020", "Warnings offset"):
        assert expected in " ".join(text.split())


def test_the_html_summary_has_the_numbers_and_a_name_is_no_markup():
    html = summary_html(examples.kernel(observables={"operator:<b>.npy": Estimate(1.0, 0.1)}))
    assert "operator:&lt;b&gt;.npy" in html
    assert "1.00 ± 0.10" in html


def test_the_main_numbers_are_few_and_name_their_units():
    merit = {
        "min_variance_db": Estimate(-6.99, 0.12),
        "min_variance_angle": Estimate(pi / 2, pi / 180),
        "max_variance_db": Estimate(11.0, 0.1),
        "max_variance_angle": Estimate(nan, nan),
        "purity": Estimate(3.0, 2.0),
        "wigner_origin": Estimate(0.4, 0.02, quadrature_power=-2),
    }
    text = main_numbers(examples.kernel(merit=merit, vacuum_variance=0.5, settings=Settings(observables=("a",))))
    assert [" ".join(line.split()) for line in text.splitlines()] == [
        "mean photon number 1.2500 ± 0.0062",
        "least variance -6.99 ± 0.12 dB at 90.0 ± 1.0°",
        "greatest variance 11.00 ± 0.10 dB",
        "purity beyond kernels here: use --method maxlik",
        "W(0,0) 0.200 ± 0.010 (vacuum variance 0.5)",
        "Re a 1.0000 ± 0.0030",
        "Im a 0.5000 ± 0.0040",
    ]


def test_what_the_phases_missed_is_said_and_maxlik_is_not_offered_for_it():
    with pytest.warns(QhtWarning):
        missed = qhtcli.reconstruct(qhtcli.simulate("squeezed:db=18,angle=15deg", 3000, phases=6, seed=1), dim=0)
    assert "least variance undetermined greatest variance 1" in " ".join(main_numbers(missed).split())
    assert "maxlik" not in main_numbers(replace(examples.undetermined(), merit={"purity": Estimate(nan, nan)}))
