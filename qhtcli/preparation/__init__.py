"""What makes samples: calibration, simulation, temporal modes and the tracking of a scanned phase."""
