"""What makes samples: calibration and simulation."""
