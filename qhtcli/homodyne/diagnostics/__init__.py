"""Tests of the data, and of what the estimates assume."""
