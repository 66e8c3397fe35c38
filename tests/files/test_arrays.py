"""States and operators in .npy files."""

import numpy as np
import pytest

from qhtcli.core.errors import QhtError
from qhtcli.files.arrays import load_array


@pytest.mark.parametrize("dtype", [">c8", "<f4", "i2"])
def test_any_type_and_order_of_numbers(tmp_path, dtype):
    np.save(tmp_path / "a.npy", np.array([[1, 2], [3, 4]], dtype, order="F"))
    np.testing.assert_array_equal(load_array(tmp_path / "a.npy"), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}]), "not a whole .npy file of numbers"),
        (np.array(["1"]), "not numbers"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ones(1001), "dimension 1 to 1000"),
        (np.ones(0), "shape"),
        (np.array([1, np.nan]), "not finite"),
    ],
)
def test_other_arrays_are_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(QhtError, match=message):
        load_array(tmp_path / "a.npy")


def test_a_header_that_declares_terabytes_allocates_nothing(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with pytest.raises(QhtError, match="not a whole"):
        load_array(tmp_path / "a.npy")
