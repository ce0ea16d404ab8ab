"""The shape of the package: no import circles, and public docstrings whose examples run."""

import doctest
import inspect
from graphlib import TopologicalSorter

import grimp
import pytest

import epiloom

PUBLIC = [name for name in epiloom.__all__ if name != "__version__"]


def test_no_modules_import_one_another_in_a_circle():
    graph = grimp.build_graph("epiloom", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_has_its_sections_and_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(epiloom, name)
    text = inspect.getdoc(public)
    if inspect.isfunction(public):
        assert "Parameters\n---" in text or not inspect.signature(public).parameters
        assert "Returns\n---" in text or inspect.signature(public).return_annotation == "None"
        assert "Examples\n---" in text
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0
