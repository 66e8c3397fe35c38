"""Every example in a docstring runs, in an empty folder and with the names `qhtcli` and `np`."""

import doctest
from importlib import import_module

import numpy as np
import pytest

import qhtcli
from tests.helpers import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("qhtcli/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(import_module(name), extraglobs={"qhtcli": qhtcli, "np": np})
    assert outcome.attempted
    assert not outcome.failed
