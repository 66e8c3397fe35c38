"""Running a page of the manual, and finding what it quotes. `test_docs.py` describes the convention."""

import io
import os
import re
import subprocess
import tempfile
from contextlib import redirect_stdout
from itertools import pairwise
from pathlib import Path

from tests.helpers import environment, invoke

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
WITH_ERROR = re.compile(rf"[−+-]?{NUMBER}\s+±\s+{NUMBER}")
ANY_FIGURE = re.compile(rf"{WITH_ERROR.pattern}|(?<![\w.,/])[−+-]?(?=\d\.?\d|\d,\d{{3}}){NUMBER}")
"""Single digits belong to formulas, such as W(0,0) and 2π."""

# Bash does the loops, patterns and redirections. Its `qhtcli` hands the arguments to this process, and waits.
FUNCTION = """qhtcli() {{
    printf '%s\\0' "$PWD" "$@" > '{folder}/arguments'
    echo >&{asked}
    read -r -u {answered} qhtcli_status
    cat '{folder}/stderr' >&2
    cat '{folder}/stdout'
    return $qhtcli_status
}}
"""


def run_shell(code, run=invoke):
    """What bash prints for `code`, with each `qhtcli` run in this process, which saves it a second of imports."""
    (questions, asked), (answered, answers), here = os.pipe(), os.pipe(), os.getcwd()
    with tempfile.TemporaryDirectory() as name, open(Path(name, "screen"), "w+", encoding="utf-8") as screen:
        script = FUNCTION.format(folder=name, asked=asked, answered=answered) + code
        streams = {"stdin": subprocess.DEVNULL, "stdout": screen, "stderr": screen, "pass_fds": (asked, answered)}
        with subprocess.Popen(["bash", "-eo", "pipefail", "-c", script], env=environment(), **streams) as shell:
            os.close(asked)
            os.close(answered)
            try:
                while os.read(questions, 1):
                    folder, *arguments = os.fsdecode(Path(name, "arguments").read_bytes()).split("\0")[:-1]
                    os.chdir(folder)
                    outcome = run(*arguments)
                    Path(name, "stdout").write_bytes(outcome.stdout_bytes)
                    Path(name, "stderr").write_bytes(outcome.stderr_bytes)
                    os.write(answers, b"%d\n" % outcome.exit_code)
            finally:
                os.close(questions)
                os.close(answers)
                os.chdir(here)
        screen.seek(0)
        printed = screen.read()
    assert shell.returncode == 0, f"{code}\n{printed}"
    return printed


def sections(text):
    """A page, cut before each heading. A comment in a block of code is no heading."""
    hidden = BLOCK.sub(lambda block: " " * len(block[0]), text)
    starts = [heading.start() for heading in re.finditer(r"^#", hidden, re.MULTILINE)]
    return [text[start:stop] for start, stop in pairwise([0, *starts, len(text)])]


def run_examples(text, run=invoke):
    """Run a page's `sh` and `python` blocks in order, in the current folder, and return what each section prints."""
    namespace, screens = {"__name__": "__main__"}, []
    for section in sections(text):
        with redirect_stdout(io.StringIO()) as printed:
            for language, code in BLOCK.findall(section):
                if language == "python":
                    exec(compile(code, "the manual", "exec"), namespace)
                elif language == "sh":
                    printed.write(run_shell(code, run))
        screens.append(printed.getvalue())
    return screens


def quotes(section):
    """The lines and the numbers that follow the first example of a section, and that its examples do not hold."""
    _, *parts = BLOCK.split(section)
    found, examples = [], ""
    for language, code, prose in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if language in ("sh", "python"):
            examples += code
        elif language == "text" and examples:
            found += [piece.strip() for piece in re.split("\n|…", code) if re.search(r"\w", piece)]
        if examples:
            tables = "".join(re.findall(r"^\|.*", prose, re.MULTILINE))
            words = re.sub(r"^\|.*|`[^`±]*`|\]\([^)]*\)", " ", prose, flags=re.MULTILINE)
            found += WITH_ERROR.findall(tables) + ANY_FIGURE.findall(words)
    return [quote for quote in found if not _stands_in(quote.replace(",", ""), examples)]


def _stands_in(quote, text):
    def plain(words):
        return " ".join(words.replace("−", "-").split())

    return re.search(rf"(?<![\d.-]){re.escape(plain(quote).removeprefix('+'))}(?![.,]?\d)", plain(text))


def misquoted(text, screens):
    """The quotes of a page that its sections did not print. Spacing and the form of the sign do not count."""
    pairs = zip(sections(text), screens, strict=True)
    return [quote for section, printed in pairs for quote in quotes(section) if not _stands_in(quote, printed)]


def pictures(page):
    """The image files of a page's own plots: `../images/PAGE/NAME.png` shows the `plots/NAME.pdf` of its commands."""
    links = re.findall(rf"\]\((\.\./images/{page.stem}/[^)]+)\)", page.read_text(encoding="utf-8"))
    return [(page.parent / link).resolve() for link in links] if page.parent.name == "walkthroughs" else []
