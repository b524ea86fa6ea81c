"""What the docstrings and the README show does run, and gives what it says.

scripts/docs runs the scripts in examples/, each of which ends by checking its own results.
"""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import napari_voromink as vm

ROOT = Path(__file__).parents[1]
PUBLIC = {
    name: function
    for module in (vm, vm.io)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_describes_its_parameters_and_its_example_runs(name):
    text, parameters = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name]).parameters
    described = re.findall(r"\w+", " ".join(re.findall(r"^(\w[\w, ]*)(?: : .*)?$", text, re.M)))
    assert set(parameters) <= set(described)
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values())
    assert "\nReturns\n-------\n" in text
    shutil.copy(ROOT / "tests/plugin/format_1.voromink", "grains.voromink")
    example = doctest.DocTestParser().get_doctest(text, {"vm": vm, "np": np, "pd": pd}, name, "", 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


@pytest.mark.slow
def test_the_readme_runs_as_it_stands():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    exec(code, names := {})
    assert len(names["table"]) > 50
