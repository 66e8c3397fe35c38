"""Sizes past which input is refused, before anything large is allocated."""

MAX_DIM = 200
"""Dimension of a reconstructed density matrix."""

MAX_PAIR_DIM = 10
"""Dimension of each mode in the density matrix of two modes."""

MAX_STATE_DIM = 1000
"""Dimension of a state or an operator that is given as an array, or expanded in Fock states."""

MAX_NULL_FUNCTIONS = 200
"""M, the number of null functions asked for by name."""

MAX_MOMENT_ORDER = 20
"""n + m in the moment a†ⁿaᵐ."""

MAX_PHASES = 10_000
"""Phases that `simulate` cycles through, or that `import` takes from a list."""

MAX_BOOTSTRAP = 10_000
"""Bootstrap replicas."""

MAX_QUADRATURE = 1e9
"""|x| of a sample, for a vacuum variance of 1/4."""

MAX_PHASE = 1e10
"""|φ| of a sample in radians. Past it, float64 no longer holds a phase to a microradian."""

MAX_SAMPLES = 10**13
"""Samples that `simulate` is asked for."""

MAX_JOBS = 1024
"""Local worker processes."""

MAX_CHUNK_BYTES = 1 << 30
"""One compressed HDF5 chunk of a sample file, which can only be unpacked whole."""

MAX_REPLICA_ELEMENTS = 20_000_000
"""Bootstrap replicas times dimension squared. A result stores them all, at 16 bytes an element."""

MAX_LINE = 1 << 20
"""Characters in a line of a text table. A file whose lines are whole series of numbers may have longer ones."""

MAX_SEGMENT_POINTS = 1 << 20
"""Points in one segment of a trace, or in one period of a pulse train. A longer record is cut with --segment."""

MAX_PLAN_PHASES = 256
"""Phases in a plan. The analysis keeps no more than these apart."""

MAX_GAPS = 1 << 20
"""Separate gaps of dropped samples whose places a sample file records. With more, it cannot be paired."""

MAX_BINS = 200_000
"""Bins of a spectrum, and rows of a spectrum analyser's table."""

MAX_WINDOW_POINTS = 1 << 22
"""Points in one window of `spectrum`: the sample rate over the resolution."""
