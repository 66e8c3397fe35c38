"""Piquasso's homodyne sampling of a cat, run in an environment of its own: `ALPHA PHASES REPEATS`.

Each line of output gives the seconds a sample at fixed phases and at random ones. Compilation is not counted.
"""

import math
import sys
import time
import warnings

import numpy as np
import piquasso as pq

CUTOFF = 20
SHOTS = 2000
"""At each fixed phase."""
RANDOM_PHASES = 30
"""A program has one phase, so each sample at a random phase is a program of its own."""


def draw(ket: np.ndarray, phase: float, shots: int) -> np.ndarray:
    with pq.Program() as program:
        for n in np.flatnonzero(ket):
            pq.Q(0) | pq.NumberState([int(n)], coefficient=ket[n])
        pq.Q(0) | pq.Phaseshifter(-phase)
        pq.Q(0) | pq.HomodyneMeasurement()
    simulator = pq.PureFockSimulator(d=1, config=pq.Config(cutoff=CUTOFF, hbar=0.5))
    return np.array(simulator.execute(program, shots=shots).samples)


def seconds(ket: np.ndarray, phases: np.ndarray, shots: int) -> float:
    start = time.perf_counter()
    for phase in phases:
        draw(ket, phase, shots)
    return time.perf_counter() - start


def main(alpha: float, count: int, repeats: int) -> None:
    warnings.simplefilter("ignore", FutureWarning)
    ket = np.array([0 if n % 2 else alpha**n / math.sqrt(math.factorial(n)) for n in range(CUTOFF)])
    ket /= np.linalg.norm(ket)
    draw(ket, 0.1, 2)
    fixed, rng = np.arange(count) * np.pi / count, np.random.default_rng(1)
    for _ in range(repeats):
        # A difference again, so that setting up each fixed phase is not held against Piquasso.
        at_fixed = (seconds(ket, fixed, SHOTS + 1) - seconds(ket, fixed, 1)) / (SHOTS * count)
        print(at_fixed, seconds(ket, rng.random(RANDOM_PHASES) * np.pi, 1) / RANDOM_PHASES)


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
