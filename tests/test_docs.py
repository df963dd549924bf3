"""Every docstring example, and every Python block of the README and the manual, runs."""

import doctest
import importlib
import pkgutil

import pytest

import jaxnum
from tests.support import FLAGS, ROOT, blocks, run_page

MODULES = [m.name for m in pkgutil.walk_packages(jaxnum.__path__, "jaxnum.")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES.remove(ROOT / "docs/dynamic-examples.md")  # tests/dynamic runs it, and checks its models


def has_examples(module):
    stem = ROOT / module.replace(".", "/")
    return ">>>" in (stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")).read_text()


@pytest.mark.parametrize("module", list(filter(has_examples, MODULES)))
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module), optionflags=FLAGS)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_page_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    run_page(page)
