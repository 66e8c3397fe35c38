"""Tables of numbers in text, workbooks and array files, as `import` reads them.

`formats` opens a file as a `table` of labelled columns, `layout` chooses those of the quadratures and the phases, and
`recording` streams them in blocks.
"""
