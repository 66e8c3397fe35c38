"""The tables and plots of two modes."""
