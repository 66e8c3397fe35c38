"""Text tables as people, instruments and spreadsheets save them.

`lines` decodes the bytes. `first_lines` finds where the samples start, with `dialect` for the separator and `header`
for the columns' names. `tables` then reads the samples, with `cells` and `short_numbers` for the numbers.
`lists` first turns Mathematica's braces into plain rows.
"""
