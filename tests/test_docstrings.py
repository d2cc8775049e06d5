"""The examples in the docstrings run, and print what they say.

The package's own docstring runs first. Every other example sees the names that it defines, and the
object that is being documented, but nothing else of that object's module.
"""

import contextlib
import doctest
import importlib
import inspect
import logging
from pathlib import Path

import pytest
from cobaya.component import CobayaComponent

import cobaya_harmfish

PACKAGE = Path(cobaya_harmfish.__file__).parent


def find_examples():
    found = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
            for test in doctest.DocTestFinder().find(module):
                owner = test.name.removeprefix(module.__name__)[1:].partition(".")[0]
                test.globs = {owner: getattr(module, owner)} if owner else {}
                found |= {test.name: test} if test.examples else {}
    return found


EXAMPLES = find_examples()


@contextlib.contextmanager
def no_progress_lines():
    """Cobaya logs to the standard output, which doctest would take for an example's result."""
    handlers = logging.root.handlers[:]
    logging.disable(logging.INFO)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
        logging.root.handlers[:] = handlers


def run(test, names):
    """Run one docstring's examples, and return the names that they leave."""
    report, test.globs = [], names | test.globs
    with no_progress_lines():
        result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
            test, out=report.append, clear_globs=False
        )
    assert result.attempted and not result.failed, "".join(report)
    return test.globs


@pytest.fixture(scope="module")
def shared():
    return run(EXAMPLES["cobaya_harmfish"], {})


@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - {"cobaya_harmfish"}))
def test_example(name, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(EXAMPLES[name], shared)


@pytest.mark.parametrize("name", sorted(set(cobaya_harmfish.__all__) - {"__version__"}))
def test_public_name_has_an_example(name):
    """A component's is in its module's docstring, as `cobaya-bib` prints the class's for papers."""
    public = getattr(cobaya_harmfish, name)
    component = inspect.isclass(public) and issubclass(public, CobayaComponent)
    homes = {f"{public.__module__}.{name}", *[public.__module__] * component}
    assert homes & EXAMPLES.keys()
