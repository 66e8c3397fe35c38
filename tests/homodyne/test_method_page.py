"""The NumPy listing that opens docs/explanation/method.md gives the product's numbers."""

import re

import numpy as np
import pytest

import qhtcli
from tests.helpers import ROOT


@pytest.mark.slow
def test_the_listing_agrees_with_the_product():
    page = (ROOT / "docs/explanation/method.md").read_text(encoding="utf-8")
    listing = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], listing)
    result = qhtcli.optimize(qhtcli.Samples(listing["x"], listing["phi"]), family="I", count=6)

    for kernel, rho in ((listing["R"], result.plain.rho), (listing["K"], result.rho)):
        errors = np.array([kernel.real.std(), kernel.imag.std()]) / np.sqrt(len(kernel))
        assert abs(rho.value[2, 0] - kernel.mean()) < 0.05 * errors.min()  # What the tally promises.
        assert [rho.error_real[2, 0], rho.error_imag[2, 0]] == pytest.approx(errors, rel=0.005)
    assert result.rho.gamma[2, 0] == pytest.approx(listing["gamma"], abs=0.003)
    assert listing["gamma"] > 0.2
