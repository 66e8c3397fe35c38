"""The quadrature x_φ: its distribution in a state, draws from that, and the kernels and null functions of it."""
