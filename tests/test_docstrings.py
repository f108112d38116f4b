"""Every public name says what it takes and what it gives, with an example that runs."""

import dataclasses
import doctest
import importlib
import inspect
import re
import shutil

import pytest

import minorant as mn
from minorant.core.registry import Method

MODULES = map(importlib.import_module, ("minorant", "minorant.extend", "minorant.testing"))
PUBLIC = {
    f"{module.__name__}.{name}": thing
    for module in MODULES
    for name in module.__all__
    if inspect.isfunction(thing := getattr(module, name)) or inspect.isclass(thing)
}
METHODS = {
    f"{kind.__name__}.{name}": member
    for kind in (mn.Problem, mn.Compiled, mn.Result, mn.Sweep, mn.Comparison)
    for name, member in vars(kind).items()
    if inspect.isfunction(member) and not name.startswith("_")
}
EVERYTHING = PUBLIC | METHODS


def parameters(thing):
    if inspect.isfunction(thing):
        return [name for name in inspect.signature(thing).parameters if name != "self"]
    return [field.name for field in dataclasses.fields(thing)] if issubclass(thing, Method) else []


def missing(name, thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    arguments = "".join(re.findall(r"^Args:\n((?:    .*\n?)+)", text, re.MULTILINE))
    described = re.findall(r"\w+", "".join(re.findall(r"^    (\S[^:]*:)", arguments, re.MULTILINE)))
    yield from (f"Args: {each}" for each in parameters(thing) if each not in described)
    gives = inspect.isfunction(thing) and thing.__annotations__.get("return") not in (None, "None")
    if gives and "\nReturns:\n" not in text:
        yield "Returns:"
    # The example of a class shows its methods. The base classes have whole pages of examples.
    exempt = name in METHODS or (inspect.isclass(thing) and name.count(".") > 1)
    if not text or not (exempt or ">>>" in text):
        yield "Example:"


@pytest.mark.parametrize("name", EVERYTHING)
def test_a_docstring_is_complete(name):
    assert list(missing(name, EVERYTHING[name])) == []


@pytest.fixture(scope="module")
def folder(tmp_path_factory, examples):
    return shutil.copytree(examples, tmp_path_factory.mktemp("docstrings") / "examples").parent


@pytest.mark.parametrize("name", [n for n, t in EVERYTHING.items() if ">>>" in (t.__doc__ or "")])
def test_its_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    test = doctest.DocTestParser().get_doctest(EVERYTHING[name].__doc__, {"mn": mn}, name, None, 0)
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(optionflags=flags).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
