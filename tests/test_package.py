"""The wheel holds all that the command needs. `make test-install` goes on to empty environments."""

import shutil
import subprocess
import sys
import zipfile

import pytest

from qhtcli import __version__
from tests.helpers import ROOT, environment


@pytest.mark.slow
def test_the_wheel_is_complete_and_runs_away_from_the_checkout(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "qhtcli", source / "qhtcli", ignore=shutil.ignore_patterns("__pycache__"))
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True)

    with zipfile.ZipFile(source / f"dist/qhtcli-{__version__}-py3-none-any.whl") as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files >= {"qhtcli/py.typed"}
        wheel.extractall(tmp_path / "site")
    script = "import qhtcli.cli.main as cli; print(cli.__file__); cli.main(['--version'])"
    env = environment(PYTHONPATH=tmp_path / "site")
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env, text=True)
    assert printed == f"{tmp_path}/site/qhtcli/cli/main.py\nqhtcli {__version__}\n"
