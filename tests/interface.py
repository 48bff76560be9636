"""All that a program or a flowgraph can name, as sets of lines. A later release may only add."""

import argparse
import enum
import importlib
import inspect
import keyword

import yaml
from gnuradio import risce
from gnuradio.risce.cli.main import COMMANDS


def _arguments(name, function):
    """Each argument with its default, and with its place if it can be given by place."""
    for place, it in enumerate(inspect.signature(function).parameters.values()):
        where = f"#{place}" if it.kind is it.POSITIONAL_OR_KEYWORD else ""
        is_plain = isinstance(it.default, (int, float, str, tuple, type(None)))
        yield f"{name}({it.name}{where}" + (f"={it.default!r})" if is_plain else ")")


def library():
    for name in risce.__all__:
        thing = getattr(risce, name)
        yield name
        if not inspect.isclass(thing):
            yield from _arguments(name, thing)
            continue
        for owner in (it for it in thing.__mro__ if it.__module__.startswith("gnuradio.risce")):
            yield from (f"{name}.{member}" for member in vars(owner) if member[0] != "_")
        if inspect.isfunction(thing.__init__) and not issubclass(thing, enum.Enum):
            yield from _arguments(name, thing)


def commands():
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        module = name + "_" * keyword.iskeyword(name)
        importlib.import_module(f"gnuradio.risce.cli.{module}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"risce {name} {flag}"
                yield from (f"risce {name} {flag} {choice}" for choice in action.choices or ())


def blocks(folder):
    for path in sorted(folder.glob("*.block.yml")):
        block = yaml.safe_load(path.read_text("utf-8"))
        for field in block["parameters"]:
            yield f"{block['id']}: {field['id']} = {field.get('default')}"
            yield from (
                f"{block['id']}: {field['id']} can be {it}" for it in field.get("options", ())
            )
        for side in ("inputs", "outputs"):
            for port in block.get(side) or ():
                yield f"{block['id']}: {side} have {port.get('id', port['domain'])}"


def everything(root):
    return {*library(), *commands(), *blocks(root / "grc")}
