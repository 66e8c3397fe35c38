"""Precision, coverage and false alarms of `pair`.

    python -m benchmarks.two_modes [--runs 100] [--only precision|separable|photon|slips]

It prints Markdown tables. Every run is seeded, and cheap cases get three times --runs.
"""

import argparse
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

import qhtcli
from benchmarks.pair_apparatus import SEPARABLE, epr, exact_figures, negativity_bound, paired, phase_pairs, quadratures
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
        (results, phi), exact = repeated(sigma, DESIGNS[design], 3 * runs, db), exact_figures(sigma)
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
        ("4 × 4, maxlik", 4, runs // 5, {"method": "maxlik", "bootstrap": 20}),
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


def main() -> None:
    tables = {each.__name__: each for each in (precision, separable, photon, slips)}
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
