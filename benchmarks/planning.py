"""Whether plans keep their promises: python -m benchmarks.planning [RUNS], for docs/reference/accuracy.md."""

import sys
import warnings

import numpy as np

import qhtcli
from qhtcli.homodyne.planning.targets import SQUEEZING, Light, targets_at
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.state_names import parse_state

SIZE, PILOT, PILOTS = 50_000, 20_000, 5
CASES = (
    ("cat:alpha=2,loss=0.1", "fidelity:cat:alpha=2", 24),
    ("cat:alpha=1.7,loss=0.1", "fidelity:cat:alpha=1.7", 24),
    ("coherent:alpha=1.5", "n", 24),
    ("fock:n=1", "fidelity:fock:n=1", 24),
    ("squeezed:db=8,angle=30deg,loss=0.1", "min_variance_db", None),
)


def truth(state: str, name: str) -> float:
    known = parse_state(state)
    if name in SQUEEZING:
        return float(10 * np.log10(4 * np.linalg.eigvalsh(known.covariance)[SQUEEZING.index(name)]))
    return parse_observable(name).expectation(known.density_matrix(known.dim)).real


def gain_kept(state: str, name: str, plan: qhtcli.Plan, seed: int) -> float:
    """The share of the fall in variance that a plan from a pilot run keeps."""
    pilot = qhtcli.reconstruct(qhtcli.simulate(state, PILOT, seed=seed))
    counts = qhtcli.plan(pilot, name, plan.samples, phases=len(plan.phases)).counts
    wanted = name if name in SQUEEZING else parse_observable(name)
    [target] = targets_at(Light(parse_state(state), 1.0), [wanted], len(counts), plan.samples)
    best = plan.observables[name]
    return (best.error_equal**2 - target.variance(counts)[0]) / (best.error_equal**2 - best.error**2)


def main(runs: int) -> None:
    warnings.simplefilter("ignore", qhtcli.QhtWarning)
    print("| State | Observable | Phases | Variance | Error/predicted | Scatter/predicted | Covers | Warns | Pilot |")
    for state, name, count in CASES:
        plan = qhtcli.plan(state, name, SIZE, phases=count)
        predicted, exact, found, warned = plan.observables[name], truth(state, name), [], 0
        for seed in range(runs):
            samples = qhtcli.simulate(state, plan=plan, seed=seed)
            result = qhtcli.optimize(samples, observables=[] if name in SQUEEZING else [name])
            estimate = {**result.observables, **result.merit}[name]
            found.append((estimate.value - exact, estimate.error))
            warned += bool(result.warnings)
        off, errors = np.transpose(found)
        kept = [gain_kept(state, name, plan, seed) for seed in range(PILOTS) if predicted.time_saved > 1]
        print(
            f"| {state} | {name} | {len(plan.phases)} | {1 / predicted.time_saved:.3f} | "
            f"{errors.mean() / predicted.error:.3f} | {np.sqrt(np.mean(off**2)) / predicted.error:.2f} | "
            f"{np.mean(np.abs(off) < 1.96 * errors):.0%} | {warned} | {min(kept, default=np.nan):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
