"""Every docstring example, and every Python block of the README and the manual, runs."""

import doctest
import importlib
import pkgutil
import re

import pytest

import jaxnum
from tests.support import ROOT

MODULES = [m.name for m in pkgutil.walk_packages(jaxnum.__path__, "jaxnum.")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def has_examples(module):
    stem = ROOT / module.replace(".", "/")
    return ">>>" in (stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")).read_text()


def blocks(page):
    return list(re.finditer(r"^```(python|pycon)\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize("module", list(filter(has_examples, MODULES)))
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module), optionflags=FLAGS)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_page_examples(page, tmp_path, monkeypatch):
    """A page's blocks share one namespace; `pycon` blocks must also print what they show."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        line = block.string.count("\n", 0, block.start(2))
        if block[1] == "python":
            exec(compile("\n" * line + block[2], str(page), "exec"), namespace)
            continue
        name = f"{page.name}:{line}"  # a traceback looks up its source by this name
        test = doctest.DocTestParser().get_doctest(block[2], namespace, name, str(page), line)
        assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
        namespace = test.globs
