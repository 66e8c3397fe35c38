"""From time traces to one number for each segment.

`inputs` finds the files, `cutting` divides their records into `segments`, `weights` chooses the temporal mode on a
`subsample` of them, and `projection` applies it to all.
"""
