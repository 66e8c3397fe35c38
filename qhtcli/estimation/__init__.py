"""From samples to estimates. Start at analysis.py, which lists the steps. Nothing here knows of files or terminals."""
