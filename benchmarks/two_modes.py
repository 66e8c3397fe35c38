"""Precision, coverage, false alarms, speed and memory of `pair`.

    python -m benchmarks.two_modes [--runs 100] [--only memory|precision|separable|photon|slips|speed]

It prints Markdown tables. Every run is seeded. `memory` writes 3.2 GB to the temporary folder.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import qhtcli
from benchmarks import timing
from benchmarks.pair_apparatus import SEPARABLE, epr, exact_figures, negativity_bound, paired, phase_pairs, quadratures
from qhtcli.api.data import source_of
from qhtcli.core.mapping import SERIAL
from qhtcli.fitting.solver import TOLERANCE, maximise
from qhtcli.two_mode import covariance, maxlik, records, tally
from qhtcli.two_mode.result import FIGURES, significance

Results = list[qhtcli.PairResult]
PAIRS = 16_000
DESIGNS = {"4 × 4": 4, "random": None}
PHOTON, PHOTON_NEGATIVITY = "split:n=1,loss=0.3", np.log2(0.7 + np.hypot(0.3, 0.7))


def table(headings: list[str], rows: Iterable[tuple]) -> None:
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def repeated(sigma: np.ndarray, phases: int | None, runs: int, seed: int, **options: Any) -> tuple[Results, np.ndarray]:
    """The results of so many runs, and the phases of the last."""
    rng, results = np.random.default_rng(seed), []
    for _ in range(runs):
        phi = phase_pairs(PAIRS, phases, rng)
        results.append(paired(quadratures(sigma, phi, rng), phi, **options))
    return results, phi


def coverage(results: Results, key: str, exact: float) -> str:
    return f"{np.mean([abs(each.merit[key].value - exact) <= 1.96 * each.merit[key].error for each in results]):.0%}"


def warned(results: Results) -> int:
    return sum(bool(each.warnings) for each in results)


def precision(runs: int) -> None:
    def row(db: int, design: str) -> tuple:
        sigma = epr(db)
        (results, phi), exact = repeated(sigma, DESIGNS[design], runs, db), exact_figures(sigma)
        values, errors = np.array(
            [(each.merit["log_negativity"].value, each.merit["log_negativity"].error) for each in results]
        ).T
        ratios = (f"{size / negativity_bound(sigma, phi):.2f}" for size in (errors.mean(), values.std(ddof=1)))
        return db, design, *ratios, *(coverage(results, key, exact[key]) for key in FIGURES), warned(results)

    headings = ["dB", "Phases", "Error / bound", "Scatter / bound", *FIGURES, "Runs that warned"]
    table(headings, (row(db, design) for db in (3, 6, 12) for design in DESIGNS))


def separable(runs: int) -> None:
    def row(seed: int, name: str, design: str, phases: int | None, count: int, options: dict) -> tuple:
        results, _ = repeated(SEPARABLE[name], phases, count, seed, **options)
        errors = [max(significance(each.merit).values()) for each in results]
        return name, design, count, sum(each >= 3 for each in errors), f"{max(errors):.1f}", warned(results)

    designs = [
        ("4 × 4", 4, 3 * runs, {}),
        ("random", None, runs, {}),
        ("4 × 4, maxlik", 4, runs // 4, {"method": "maxlik", "bootstrap": 20}),
    ]
    headings = ["Light", "Phases", "Runs", "Past 3σ by any figure", "Farthest, in σ", "Runs that warned"]
    table(headings, (row(seed, name, *design) for seed, name in enumerate(SEPARABLE) for design in designs))


def photon(runs: int) -> None:
    def row(design: str, count: int) -> tuple:
        records = (qhtcli.simulate(PHOTON, 20_000, phases=DESIGNS[design], seed=seed) for seed in range(count))
        results = [qhtcli.pair(*both, method="maxlik", bootstrap=30) for both in records]
        value, error = np.mean(
            [(each.merit["log_negativity"].value, each.merit["log_negativity"].error) for each in results], 0
        )
        covered = coverage(results, "log_negativity", PHOTON_NEGATIVITY), coverage(results, "purity", 0.58)
        return design, count, f"{value:.3f}", f"{error:.3f}", *covered, warned(results)

    headings = ["Phases", "Runs", "Negativity", "Error", "Its coverage", "That of the purity", "Runs that warned"]
    table(headings, (row(design, runs) for design in DESIGNS))


def slips(runs: int) -> None:
    def is_caught(phases: int | None, lag: int, start: int, rng: np.random.Generator) -> bool:
        phi = phase_pairs(10_010, phases, rng)
        x, own = quadratures(epr(3), phi, rng), np.arange(10_000)
        places = np.array([own, own + lag * (own >= start)])
        result = paired(np.take_along_axis(x, places, 1), np.take_along_axis(phi, places, 1))
        return "misaligned" in {notice.code for notice in result.warnings}

    def row(design: str) -> tuple:
        rng = np.random.default_rng(1)
        lagging = sum(is_caught(DESIGNS[design], 1 + run % 10, 0, rng) for run in range(runs))
        return design, runs, lagging, sum(is_caught(DESIGNS[design], 1, 5000, rng) for _ in range(runs))

    table(["Phases", "Runs", "Lags of 1 to 10 caught", "Losses midway caught"], map(row, DESIGNS))


def iterate_rho_r_rho(model: maxlik.JointMeasurement, counts: np.ndarray) -> int:
    """ρ → RρR until the same certified bound holds, which is looked at every tenth step. Returns the steps."""
    occupied, weights = np.flatnonzero(counts), np.zeros(counts.shape)
    rho, seen = np.eye(len(model.levels), dtype=complex), counts.take(occupied)
    for step in range(10**6):
        weights.ravel()[occupied] = seen / model.probabilities(rho / rho.trace()).take(occupied)
        r = model.operator(weights)
        if step % 10 == 0 and np.linalg.eigvalsh(r)[-1] - seen.sum() <= TOLERANCE:
            break
        rho = r @ rho @ r
        rho /= rho.trace()
    return step


def speed(runs: int) -> None:
    def row(state: str, size: int) -> tuple:
        detectors = records.line_up(*map(source_of, qhtcli.simulate(state, size, phases=12, seed=1)))
        excerpt = tally.joined(tally.read_windows(detectors), size)
        sums = tally.read_tally(detectors, excerpt, True, SERIAL)
        data = maxlik.joint_counts(sums, covariance.fit_covariance(sums, excerpt.heterodyne), detectors)
        model, times = data.model(6), [time.process_time()]
        ours = maximise(model, data.counts).iterations
        times.append(time.process_time())
        theirs = iterate_rho_r_rho(model, data.counts)
        fast, slow = np.diff([*times, time.process_time()])
        return state, f"{size:,}", ours, theirs, f"{fast:.3f}", f"{slow:.2f}", f"{slow / fast:.0f}"

    cases = [(state, size) for state in (PHOTON, "epr:db=3,loss=0.2") for size in (100_000, 1_000_000)]
    table(["State", "Pairs", "Steps", "Steps of RρR", "Seconds", "Seconds of RρR", "Ratio"], (row(*c) for c in cases))


def memory(runs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        first, second, result = (Path(folder, name) for name in ("first.h5", "second.h5", "result.h5"))
        timing.measure(
            *timing.QHTCLI, "simulate", "epr:db=3,loss=0.2", "-qn1e8", "--seed=1", "-o", first, "--partner", second
        )
        command = (*timing.QHTCLI, "pair", first, second, "-qj1", "--bootstrap=0", "-o", result, "--method")
        costs = ((method, timing.measure(*command, method)) for method in ("gaussian", "maxlik"))
        rows = ((method, f"{cost.seconds:.0f}", f"{cost.megabytes:.0f}") for method, cost in costs)
        table(["Method, on 10⁸ pairs", "Seconds", "Megabytes"], rows)


def main() -> None:
    # Memory comes first, since a child's peak starts from that of its parent.
    tables = {each.__name__: each for each in (memory, precision, separable, photon, slips, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--only", choices=tables)
    options = parser.parse_args()
    warnings.simplefilter("ignore", qhtcli.QhtWarning)
    for name in [options.only] if options.only else tables:
        tables[name](options.runs)
        print()


if __name__ == "__main__":
    main()
