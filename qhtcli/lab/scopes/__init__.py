"""Oscilloscope and digitiser files. Each reader parses a header, and says where the file's values lie."""
