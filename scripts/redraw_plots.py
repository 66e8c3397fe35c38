"""`make plots`: run the commands of the named walk-throughs, or of all, and keep the plots that they show."""

import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from click.testing import Result
from PIL import Image

from tests.helpers import ROOT, invoke
from tests.manual import pictures, run_examples

SCALE = 480 / 1360
"""A plot of one column becomes 480 pixels wide, so that two fit side by side."""


def invoke_with_png(*arguments: str) -> Result:
    return invoke(*arguments, *(("--figure-format", "png") if "--figures" in arguments else ()))


def redraw(page: Path) -> None:
    with TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "sample_data", Path(folder, "sample_data"))
        os.chdir(folder)
        run_examples(page.read_text(encoding="utf-8"), invoke_with_png)
        os.chdir(ROOT)
        for target in pictures(page):
            with Image.open(Path(folder, "plots", target.name)) as plot:
                size = round(SCALE * plot.width), round(SCALE * plot.height)
                small = plot.convert("RGB").resize(size, Image.Resampling.LANCZOS)
            target.parent.mkdir(exist_ok=True)
            small.quantize(256, kmeans=1, dither=Image.Dither.NONE).save(target, optimize=True)
            print(target)


if __name__ == "__main__":
    walkthroughs = ROOT / "docs/walkthroughs"
    for page in [walkthroughs / f"{name}.md" for name in sys.argv[1:]] or sorted(walkthroughs.glob("*.md")):
        redraw(page)
