"""A link's configuration, from a flowgraph, from a recording or from lines of name = value.

A value is a Python expression, which is worked out here without running it: only literals,
arithmetic, other variables and `_FUNCTIONS` are known.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..link import LinkConfig
from ..model import Geometry, InputError, grid_positions
from .errors import naming
from .scenario import read_scenario
from .sigmf_meta import from_json
from .sigmf_sources import META_SUFFIX, find_sources
from .text import read_text

MAX_FILE_BYTES = 1 << 22
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Geometry": Geometry,
    "of_grids": Geometry.of_grids,
    "grid_positions": grid_positions,
    "int": int,
    "float": float,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: lambda base, exponent: (base * 1.0) ** exponent,  # A float overflows at once.
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_FIELDS = [field.name for field in fields(LinkConfig)]


def read_link(path: Path | None, changes: Mapping[str, str]) -> LinkConfig:
    """The link of the file `path`, or the default one, with the expressions `changes` in it."""
    values: dict[str, Any] = {}
    texts: dict[str, str] = {}
    variables: dict[str, str] = {}
    if path is not None and path.suffix == META_SUFFIX:
        (source,) = find_sources(path) or []
        with naming(path):
            config = from_json(source.document).config
        values = {name: getattr(config, name) for name in _FIELDS}
    elif path is not None:
        with naming(path):
            texts, variables = _flowgraph(path) if path.suffix == ".grc" else (_lines(path), {})
    known = _Expressions(variables)
    for name, text in {**texts, **changes}.items():
        if name not in _FIELDS:
            raise InputError(f"a link has no {name}, but {', '.join(_FIELDS)}")
        try:
            values[name] = known.value_of(text, may_be_word=name in ("ris_order", "tones"))
        except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
            if name == "ris_states":  # Which may be text, with MATLAB's i for one.
                values[name] = text
                continue
            where = "" if name in changes else f"{path}: "
            raise InputError(
                f"{where}cannot work out {name} = {text:.60}: write it out, as --set {name}=VALUE"
            ) from None
    return LinkConfig(**values)


def _lines(path: Path) -> dict[str, str]:
    entries = read_scenario(path, "link", ["link"])
    return {entry.name.replace("-", "_"): entry.text for entry in entries}


def _flowgraph(path: Path) -> tuple[dict[str, str], dict[str, str]]:
    """The fields of its configuration block, and its variables and parameters."""
    import yaml

    text = read_text(path, MAX_FILE_BYTES)
    try:
        blocks = [
            (block["id"], block["name"], dict(block["parameters"]))
            for block in yaml.safe_load(text)["blocks"]
            if block["states"]["state"] not in ("disabled", False)
        ]
    except (yaml.YAMLError, TypeError, ValueError, KeyError, RecursionError):
        raise InputError("is not a flowgraph of GNU Radio Companion 3.8 or later") from None
    configs = [values for kind, _, values in blocks if kind == "risce_config"]
    if len(configs) != 1:
        raise InputError(f"has {len(configs)} RIS Link Configuration blocks, but needs one")
    texts = {name: _text(value) for name, value in configs[0].items() if name in _FIELDS}
    texts["geometry"] = _geometry({name: _text(value) for name, value in configs[0].items()})
    return texts, {_text(name): _text(it["value"]) for _, name, it in blocks if "value" in it}


def _geometry(block: dict[str, str]) -> str:
    """The expression that the block's template makes of its fields."""
    if block.get("layout") != "grids":
        return block.get("geometry", "None") if block.get("layout") == "object" else "None"
    names = ("carrier_hz", "ris_shape", "ris_pitch_m", "bs_pitch_m", "ue_pitch_m", "ris_group")
    arguments = [f"{name}=({block[name]})" for name in names if block.get(name)]
    for end in ("bs", "ue"):
        shape = block.get(f"{end}_shape", "").strip()
        is_line = shape in ("", "None")
        arguments.append(f"{end}_shape=({block.get('n_' + end) if is_line else shape})")
    return f"Geometry.of_grids({', '.join(arguments)})"


def _text(value: object) -> str:
    return str(value) if isinstance(value, (str, int, float)) else "?"


class _Expressions:
    def __init__(self, variables: dict[str, str]) -> None:
        self._variables = variables
        self._known: dict[str, Any] = {}

    def value_of(self, text: str, may_be_word: bool = False) -> Any:
        text = text.strip().replace("\N{MINUS SIGN}", "-")
        if scaled := re.fullmatch(r"([\d.]+)([GMkmun])", text):
            return float(scaled[1]) * _PREFIXES[scaled[2]]
        if may_be_word and text.isidentifier() and text not in self._variables:
            return text
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        return self._value(ast.parse(text or "None", mode="eval").body)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Tuple(items) | ast.List(items):
                return tuple(map(self._value, items))
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._number(operand))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._number(left), self._number(right))
            case ast.Name(name) if name in self._variables:
                if name not in self._known:
                    self._known[name] = self.value_of(self._variables[name])
                return self._known[name]
            case ast.Call(ast.Name(name) | ast.Attribute(attr=name)) if name in _FUNCTIONS:
                named = {str(it.arg): self._value(it.value) for it in node.keywords}
                return _FUNCTIONS[name](*map(self._value, node.args), **named)
        raise ValueError("not known")

    def _number(self, node: ast.expr) -> complex:
        value = self._value(node)
        if not isinstance(value, (int, float, complex)) or not abs(value) < 1e30:
            raise ValueError("not a number")
        return value
