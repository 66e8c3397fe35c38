"""`import --heterodyne`: a lab's I and Q, as shots or as histograms, to a sample file. importing.py has the steps."""
