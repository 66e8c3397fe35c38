"""The manual is run, and held against the product."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from qhtcli.cli.main import MODULES, cli
from qhtcli.core import limits
from tests.helpers import ROOT, coherent_samples, environment, write_minimal

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```$", text_of(page), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda page: page.name)
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page, "sh|python"):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            outcome = subprocess.run(["bash", "-ec", code], env=environment(), capture_output=True, text=True)
            assert outcome.returncode == 0, f"{code}\n{outcome.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", MODULES)
def test_every_option_is_in_the_manual(name):
    manual = "".join(map(text_of, PAGES))
    options = [option.opts for option in cli.get_command(None, name).params if option.opts[0].startswith("-")]
    assert [names for names in options if not re.search(rf"`{max(names, key=len)}[ `]", manual)] == []


def test_every_warning_code_is_in_the_manual():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("qhtcli/**/*.py"))
    raised = set(re.findall(r'Notice\(\s*"([a-z-]+)"', source))
    documented = set(re.findall(r"^\| `([a-z-]+)` \|.+\|.+\|$", text_of("warnings.md"), re.MULTILINE))
    assert documented == raised


def test_every_limit_is_in_the_manual():
    table = re.findall(r"^\|.*\| ([\d,e]+) \| `(MAX_\w+)` \|$", text_of("unattended.md"), re.MULTILINE)
    documented = {name: float(value.replace(",", "")) for value, name in table}
    assert documented == {name: value for name, value in vars(limits).items() if name.startswith("MAX_")}


def test_the_makefile_and_the_crontab_line(tmp_path):
    [(_, makefile)], [(_, crontab)] = blocks("unattended.md", "make"), blocks("unattended.md", "crontab")
    *schedule, command = crontab.strip().split(maxsplit=5)
    assert all(re.fullmatch(r"[\d*/,-]+", field) for field in schedule)
    assert "%" not in command  # To cron, that is a line break.
    project = tmp_path / "tomography"
    (project / "data").mkdir(parents=True)
    (project / "Makefile").write_text(makefile)
    (project / "venv").symlink_to(sys.prefix)
    write_minimal(project / "data/good.h5", *coherent_samples())

    def cron():
        env = {"HOME": str(tmp_path), "PATH": "/usr/bin:/bin"}
        outcome = subprocess.run(["/bin/sh", "-c", command], env=env, capture_output=True, text=True)
        return outcome.returncode, outcome.stdout + outcome.stderr

    assert cron() == (0, "")
    assert sorted(os.listdir(project / "results")) == ["good.h5", "good.html", "summary.csv"]
    made = (project / "results/good.html").stat().st_mtime_ns
    (project / "data/bad.h5").write_text("not data")
    status, mail = cron()
    assert status != 0
    assert "Error: data/bad.h5" in mail
    assert (project / "results/good.html").stat().st_mtime_ns == made
