"""From samples to estimates. Nothing here knows of files or terminals."""
