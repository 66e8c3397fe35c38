"""The manual is run, and held against the product.

The `sh` and `python` blocks of each page under docs/ run in order, in a folder that holds only sample_data/. Use a
`console` block for commands that must not run.

From an example to the next heading, a page may quote only what the examples of that section print or hold:

- every number in the prose, digit for digit, but for single digits and `code`;
- every figure such as −3.11 ± 0.25 in a table;
- every line of a `text` block, where `…` stands for what is left out.

Spacing and the form of the sign do not count. Put a true value or a limit before the example, or under another heading.

A walk-through writes its plots with `--figures plots`, and shows `plots/NAME.pdf` as `../images/PAGE/NAME.png`.
`make plots PAGES=PAGE` draws those images.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

from qhtcli.cli.main import MODULES, cli
from qhtcli.core import limits
from tests.helpers import ROOT, coherent_samples, write_minimal
from tests.manual import misquoted, pictures, run_examples, run_shell

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


def text_of(page):
    """The text of a page, given by its path or, wherever it is in the manual, by its name."""
    [path] = [path for path in PAGES if path.name == page] if isinstance(page, str) else [page]
    return path.read_text(encoding="utf-8")


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```$", text_of(page), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.usefixtures("draft_plots")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda page: page.name)
def test_the_examples_run_in_order_and_print_what_the_page_quotes(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    screens = run_examples(text_of(page))
    assert misquoted(text_of(page), screens) == [], "\n".join(screens)
    assert [image.name for image in pictures(page) if not any(tmp_path.glob(f"plots/{image.stem}.*"))] == []


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/walkthroughs/*.md")), ids=lambda page: page.name)
def test_a_walkthrough_shows_its_plots_and_the_readme_leads_to_it(page):
    assert set(pictures(page)) == set(ROOT.resolve().glob(f"docs/images/{page.stem}/*")) != set()
    assert f"(docs/walkthroughs/{page.name})" in text_of("README.md")


@pytest.mark.parametrize(
    ("quote", "wrong"),
    [
        ("It is −3.11 ± 0.25.\n\n```text\nleast … 0.25 dB\n```", []),
        ("It is −3.12 ± 0.25.", ["−3.12 ± 0.25"]),
        ("It is 3.11 ± 0.25 or −3.11 ± 0.2.", ["3.11 ± 0.25", "−3.11 ± 0.2"]),
        ("```text\nleast -3.11 ± 0.26 dB\n```", ["least -3.11 ± 0.26 dB"]),
        ("It is 0.25 dB, −3.11 or 3.11, and not 0.2, 25 or 1,000.", ["3.11", "0.2", "25", "1,000"]),
        ("| Least | −3.10 ± 0.25 |", ["−3.10 ± 0.25"]),
        ("See W(0,0), `--dim 12` and [this](page-12.md).", []),
        ("## Later\n\n```sh\n# Nothing\n```\n\nIt is −3.11 ± 0.25.", ["−3.11 ± 0.25"]),
        ("## Elsewhere\n\nOthers found 1.0 ± 0.1.", []),
    ],
)
def test_a_wrong_quote_is_caught(quote, wrong):
    page = f"```sh\necho 'least   -3.11 ± 0.25 dB'\n```\n\n{quote}\n"
    assert misquoted(page, run_examples(page)) == wrong


def test_a_command_that_fails_is_caught(run):
    with pytest.raises(AssertionError, match=r"Error: .*missing\.h5"):
        run_shell("qhtcli report missing.h5 | cat\ntrue")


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
def test_every_option_is_in_the_reference_of_its_command(name):
    parts = {part.partition("\n")[0]: part for part in text_of("commands.md").split("\n## ")}
    manual = parts["Shared options"] + parts[name]
    parameters = cli.get_command(None, name).params
    options = [option.opts for option in parameters if option.opts[0].startswith("-") and not option.hidden]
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


@pytest.mark.slow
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
