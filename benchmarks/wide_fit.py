"""Maximum likelihood on 14 dB of squeezing, which needs a dimension of about 140, beside an earlier release.

Run as `python -m benchmarks.wide_fit [COMMIT]` in a git clone. The earlier release takes several minutes. Times are
seconds of processor time on one core.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
STATE = "squeezed:db=14,loss=0.06"
EARLIER = "714a1d4"


def run(package: Path, folder: str, *words: object) -> float:
    """Run the qhtcli that lies in the folder `package`, and give its processor time."""
    before, command = os.times(), [sys.executable, "-m", "qhtcli", *map(str, words), "-q"]
    environment = os.environ | {"PYTHONPATH": str(package)}
    subprocess.run(command, cwd=folder, env=environment, check=True, stderr=subprocess.DEVNULL)
    return sum(os.times()[2:4]) - sum(before[2:4])


def fit(package: Path, folder: str, label: str, *options: object) -> tuple[float, dict]:
    """The time of a fit, and its JSON report."""
    seconds = run(package, folder, "reconstruct", "s.h5", "--method", "maxlik", "-j", 1, "-o", "r.h5", *options)
    run(ROOT, folder, "report", "r.h5", "--compare", STATE, "-o", "r.json")
    [entry] = json.loads(Path(folder, "r.json").read_text(encoding="utf-8"))["results"]
    figures = {"n": entry["observables"]["n"], **{key: entry["merit"][key] for key in ("purity", "fidelity")}}
    shown = ", ".join(f"{key} {each['value']:.4f} ± {each['error'] or 0:.4f}" for key, each in figures.items())
    print(f"{label}: {seconds:.1f} s, D = {entry['dim']}, bound {entry['likelihood']['bound']:.3f}, {shown}")
    return seconds, entry


def main(commit: str = EARLIER) -> None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as earlier:
        run(ROOT, folder, "simulate", STATE, "-n", 200_000, "--phases", 12, "--seed", 1, "-o", "s.h5")
        chosen, entry = fit(ROOT, folder, "No replicas", "--bootstrap", 0)
        given, _ = fit(ROOT, folder, "No replicas, dimension given", "--bootstrap", 0, "--dim", entry["dim"])
        print(f"Choosing the dimension makes it {chosen / given:.2f} times as long.")
        now, _ = fit(ROOT, folder, "Default replicas")
        archive = subprocess.run(["git", "archive", commit, "qhtcli"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x"], cwd=earlier, input=archive.stdout, check=True)
        then, _ = fit(Path(earlier), folder, f"Default replicas at {commit}")
        print(f"With the default replicas it is {then / now:.1f} times as fast.")


if __name__ == "__main__":
    main(*sys.argv[1:])
