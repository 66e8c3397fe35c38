"""The phase of a scanned record, from the record itself. steps.py is the table of contents."""
