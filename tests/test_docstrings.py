"""Each public name's docstring describes its arguments, and has an example that runs."""

import doctest
import enum
import inspect
import re

import numpy as np
import pytest
from gnuradio import risce


def arguments(public):
    if not inspect.isclass(public):
        return list(inspect.signature(public).parameters)
    if issubclass(public, (Exception, enum.Enum)):
        return []
    return list(inspect.signature(public.__init__).parameters)[1:]


@pytest.mark.parametrize("name", risce.__all__)
def test_each_argument_is_described(name):
    public = getattr(risce, name)
    lines = re.findall(r"^    ([\w, ]+): \S", inspect.getdoc(public), re.M)
    described = {argument for line in lines for argument in line.split(", ")}
    assert [argument for argument in arguments(public) if argument not in described] == []


@pytest.mark.parametrize("name", risce.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np} | {each: getattr(risce, each) for each in risce.__all__}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(names[name]), names, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner().run(example, out=report.append)
    assert attempted and not failed, "".join(report)
