"""Maximum likelihood: a physical density matrix from a histogram, with bootstrap errors."""
