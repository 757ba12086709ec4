import doctest
import importlib
import inspect
import pkgutil

from nswhittle import core


def test_examples_in_the_cores_docstrings_give_what_they_show():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(core.__path__, "nswhittle.core.")]
    results = [doctest.testmod(module) for module in modules if ">>>" in inspect.getsource(module)]
    assert results
    assert not any(result.failed for result in results)
