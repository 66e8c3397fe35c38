"""A lab's own files, and their conversion to calibrated samples.

One file goes through these steps, in `recording`:

1. `formats` tells its format, and opens it as a `table` of labelled columns: text through `text/`, and NumPy, MATLAB
   and HDF5 through `arrays`.
2. `layout` chooses the columns of quadratures and finds their phases, by what `names` and `phases` make of the labels.
3. The chosen columns are read in blocks.

`conversion` calibrates the blocks and writes them, and `summary` tells the user what was understood.
"""
