"""Readers of the files that labs have, and their conversion to a sample file."""
