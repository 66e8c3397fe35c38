"""What MkDocs adds to docs/: the README as the front page, CONTRIBUTING.md, and the docstrings of the public names."""

import json
import logging
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import qhtcli

ROOT = Path(__file__).parent.parent

# `qhtcli.__all__` is computed, so griffe cannot read it from the source. `on_page_markdown` gives it the names.
logging.getLogger("mkdocs.plugins.griffe").addFilter(lambda record: "qhtcli.__all__" not in record.getMessage())


class FenceExamples(griffe.Extension):
    """Show the `>>>` paragraphs of docstrings as code, where Markdown would see a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            example = re.compile(r"^( *)>>>.*(?:\n\1.+)*", re.MULTILINE)
            obj.docstring.value = example.sub(r"\1```pycon\n\g<0>\n\1```", obj.docstring.value)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, name in (("README.md", "index.md"), ("CONTRIBUTING.md", "CONTRIBUTING.md")):
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.src_uri == "reference/python.md":
        names = sorted((name for name in qhtcli.__all__ if name[0] != "_"), key=str.swapcase)
        markdown += "".join(f"\n::: {getattr(qhtcli, name).__module__}.{name}\n" for name in names)
    # In a table GitHub needs `a\|b` even in code, where MkDocs would show the backslash.
    markdown = re.sub(r"`[^`\n]*`", lambda code: code[0].replace(r"\|", "|"), markdown)
    return markdown.replace("](../../README.md", "](../index.md")


def on_post_build(config: MkDocsConfig) -> None:
    """Let the search work in a site that is opened from disk, where a browser starts a worker only from memory."""
    site = Path(config.site_dir)
    [worker] = site.glob("assets/javascripts/workers/search.*.min.js")
    source = f"URL.createObjectURL(new Blob([{json.dumps(worker.read_text(encoding='utf-8'))}]))"
    script = f"Worker = class extends Worker {{ constructor() {{ super({source}) }} }}"
    (site / config.extra["polyfills"][0]).write_text(script, encoding="utf-8")
