"""Remake report.png, the picture in the README, from simulated data: python docs/images/report.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

COMMANDS = (
    "simulate cat:alpha=1.5+0.5j,parity=odd -n 50000 --seed 1 -o samples.h5",
    "optimize samples.h5 --dim 12 -o best.h5",
    "reconstruct samples.h5 --method maxlik --dim 12 --bootstrap 0 -o fit.h5",
    "report best.h5 fit.h5 --figures . --figure-format png -o report.txt",
)
PANELS = ("best-samples.png", "best-photon-numbers.png", "fit-wigner.png")
WIDTH, HEIGHT, GAP = 544, 440, 24


def main() -> None:
    picture = Image.new("RGB", (len(PANELS) * (WIDTH + GAP) - GAP, HEIGHT), "white")
    with tempfile.TemporaryDirectory() as folder:
        for command in COMMANDS:
            subprocess.run([sys.executable, "-m", "qhtcli", *command.split(), "-q"], cwd=folder, check=True)
        for place, name in enumerate(PANELS):
            with Image.open(Path(folder, name)) as panel:
                picture.paste(panel.resize((WIDTH, HEIGHT), Image.Resampling.LANCZOS), (place * (WIDTH + GAP), 0))
    picture.save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
