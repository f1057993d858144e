"""What `help` and `dir` show."""

import dataclasses
import importlib
import inspect
import re
import typing

import fpa_rs
import pytest
from specimens import MODULES


@pytest.mark.parametrize("module", MODULES)
def test_dir_lists_the_public_names_and_signatures_are_readable(module):
    module = importlib.import_module(module)
    assert dir(module) == sorted(module.__all__)
    things = [getattr(module, name) for name in module.__all__]
    methods = [method for kind in things for _, method in inspect.getmembers(kind, inspect.isfunction)]
    for thing in filter(callable, things):
        typing.get_type_hints(thing)
    for function in filter(inspect.isfunction, things + methods):
        if function.__module__.startswith("fpa_rs"):
            assert not re.search(r"_SupportsArray|_NestedSequence", str(inspect.signature(function))), (
                function
            )
            assert len(str(inspect.signature(function))) < 1000


@pytest.mark.parametrize(
    "name", ["Dataset", "Model", "Result", "Path", "CrossValidation", "State", "History"]
)
def test_fields_are_described(name):
    kind = getattr(fpa_rs, name)
    fields = [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    assert not kind.__doc__.startswith(f"{name}(")
    assert [field for field in fields if not re.search(rf"\b{field}\b", kind.__doc__)] == []
