"""A lab's own files, and their conversion to calibrated samples.

`importing` has the steps of `import`, which reads `tables/`. `extraction` has those of `extract`, which reads `scopes/`
and weights their `traces/`. Each makes a `Recording` of the signal and of its `references`, the vacuum and the dark
noise. `conversion` calibrates, writes and checks them alike, and `summary` tells the user what was understood.
"""
