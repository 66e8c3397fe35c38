"""The tables and plots of one mode's result, and of its samples."""
