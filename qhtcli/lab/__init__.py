"""A lab's own files, and their conversion to calibrated samples.

One file goes through these steps, in `recording`:

1. `formats` tells its format, and opens it as a `table` of labelled columns: text through `text/`, Excel through
   `spreadsheets`, and NumPy, MATLAB and HDF5 through `array_table`, `arrays` and `indexing`.
2. `layout` chooses the columns of quadratures and finds their phases, by what `names` and `phases` make of the labels.
   `not_samples` refuses time axes and histograms, and `phase_file` reads phases that are kept apart.
3. The chosen columns are read in blocks.

`conversion` calibrates the blocks by the `references`, vacuum and dark, and writes them. `summary` tells the user what
was understood. `scopes/` reads oscilloscopes' traces, for `extract`.
"""
