"""The plots of a report, each drawn to fill one column of a journal page."""
