"""Running a page of the manual, and finding what it quotes. `test_docs.py` describes the convention."""

import io
import os
import re
import subprocess
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from tests.helpers import environment, invoke

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"[−-]?\d+(?:\.\d+)?\s+±\s+\d+(?:\.\d+)?")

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


def run_shell(code):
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
                    outcome = invoke(*arguments)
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


def run_examples(text):
    """Run a page's `sh` and `python` blocks in order, in the current folder, and return all that they print."""
    namespace = {"__name__": "__main__"}
    with redirect_stdout(io.StringIO()) as printed:
        for language, code in BLOCK.findall(text):
            if language == "python":
                exec(compile(code, "the manual", "exec"), namespace)
            elif language == "sh":
                printed.write(run_shell(code))
    return printed.getvalue()


def quotes(text):
    """The lines and the figures that a page gives as the output of its examples."""
    before, *parts = BLOCK.split(text)
    found, after_example, previous = [], False, None
    for language, code, prose in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        follows = previous in ("sh", "python") and not re.search(r"^#|\S\n\n+\S", before, re.MULTILINE)
        if language == "text" and follows:
            found += [piece.strip() for piece in re.split("\n|…", code) if re.search(r"\w", piece)]
        section, *later = re.split(r"^#", prose, flags=re.MULTILINE)
        after_example |= language in ("sh", "python")
        if after_example:
            found += FIGURE.findall(re.sub(r"^\|.*", "", section, flags=re.MULTILINE))
        after_example, previous, before = after_example and not later, language, prose
    return found


def misquoted(text, printed):
    """The quotes of a page that are not in `printed`. Spacing and the form of the minus sign do not count."""

    def plain(words):
        return " ".join(words.replace("−", "-").split())

    def is_printed(quote):
        return re.search(rf"(?<![\d.-]){re.escape(plain(quote))}(?!\.?\d)", plain(printed))

    return [quote for quote in quotes(text) if not is_printed(quote)]
