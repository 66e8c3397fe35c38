"""The formats of a report: text, JSON, CSV, a page, and files of plots. They know a file only through its `View`."""
