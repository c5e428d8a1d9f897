"""`help()` on a public name is enough to use it."""

import doctest
import importlib
import inspect
import re

import pytest

from tests.release.record import PACKAGES

MODULES = [importlib.import_module(package) for package in PACKAGES]
each_public_name = pytest.mark.parametrize(
    ("module", "name"), [pytest.param(m, name, id=name) for m in MODULES for name in m.__all__]
)


@each_public_name
def test_it_explains_every_parameter_and_what_it_returns(module, name):
    value = getattr(module, name)
    text = inspect.getdoc(value)
    assert "Examples\n--------\n" in text
    assert inspect.isclass(value) or "Returns\n-------\n" in text
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        headed = re.findall(r"^([\w, ]+?)(?: : .*)?$", text.partition("----\n")[2], re.MULTILINE)
        assert set(inspect.signature(value).parameters) <= set(", ".join(headed).split(", "))


@each_public_name
def test_its_examples_run(module, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, runner = getattr(module, name), doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(value, name):
        runner.run(example)
    assert runner.tries and not runner.failures
