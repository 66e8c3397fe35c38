"""A result at a glance."""

from qhtcli.estimation.result import Estimate
from qhtcli.report.summary import summary_html, summary_text
from tests.report import examples


def test_the_summary_is_short_and_in_the_convention_of_the_result():
    text = summary_text(examples.adaptive(60, vacuum_variance=1.0, warnings=(examples.OFFSET,)))
    assert len(text) < 1500
    for expected in ("adaptive kernels, dimension 60", "x 2.0000 ± 0.0020", "Warnings offset"):
        assert expected in " ".join(text.split())


def test_the_html_summary_has_the_numbers_and_a_name_is_no_markup():
    html = summary_html(examples.kernel(observables={"operator:<b>.npy": Estimate(1.0, 0.1)}))
    assert "operator:&lt;b&gt;.npy" in html
    assert "1.00 ± 0.10" in html
