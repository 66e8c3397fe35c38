"""Telling formats apart by their first bytes. The extension is only a name."""

from collections.abc import Callable

import h5py

from qhtcli.errors import QhtError
from qhtcli.lab.array_formats import hdf5_arrays, matlab_arrays, npy_arrays, npz_arrays
from qhtcli.lab.arrays import StoredArray, array_table
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import natural_order
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.table import LabTable
from qhtcli.lab.text.tables import text_table

Reader = Callable[[InputFile], list[StoredArray]]

_SIGNATURES: dict[bytes, tuple[str, Reader]] = {
    b"\x93NUMPY": ("NumPy array", npy_arrays),
    b"PK\x03\x04": ("NumPy archive", npz_arrays),
    b"MATLAB 7.3": ("MATLAB v7.3", hdf5_arrays),
    b"MATLAB 5.0": ("MATLAB", matlab_arrays),
    b"\x89HDF": ("HDF5", hdf5_arrays),
}


def open_table(file: InputFile, options: ReadOptions) -> tuple[LabTable, ReadOptions]:
    """The file as a table, and the options as they apply to that table."""
    with file.open() as stream:
        start = stream.read(32)
    found = next((entry for signature, entry in _SIGNATURES.items() if start.startswith(signature)), None)
    if found is None and h5py.is_hdf5(file.path):  # after a user block
        found = ("HDF5", hdf5_arrays)
    if found is None and file.path.suffix.lower() == ".mat" and b"\0" in start:  # version 4 has no signature
        found = ("MATLAB", matlab_arrays)
    if found is None:
        return text_table(file, options), options
    form, reader = found
    if reader in (npz_arrays, hdf5_arrays) and file.is_gzipped:
        raise QhtError(f"{file} is a gzipped {form} file, which cannot be read in place. Unpack it with gunzip.")
    arrays = reader(file)
    if reader in (hdf5_arrays, matlab_arrays):  # These keep their arrays in the order of the alphabet.
        arrays = natural_order(arrays, lambda array: array.column.label)
    return array_table(file, form, arrays, options)
