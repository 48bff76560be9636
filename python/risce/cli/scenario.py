"""``--scenario FILE``: a file's values become the defaults of a command's options."""

import argparse
import difflib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..estimation.options import names_a_file
from ..files.errors import naming
from ..files.scenario import Entry, read_scenario
from ..model import InputError
from .method_flag import MethodNames

_SWITCH = dict.fromkeys(("true", "yes", "on", "1"), True)
_SWITCH |= dict.fromkeys(("false", "no", "off", "0"), False)
_KINDS: dict[Any, str] = {int: "a whole number", float: "a number such as -2.5 or 320e6"}


def set_defaults(
    parser: argparse.ArgumentParser, path: Path, command: str, commands: Collection[str]
) -> None:
    # argparse has no public list of a parser's options.
    options = {
        flag.removeprefix("--"): action
        for action in parser._actions
        for flag in action.option_strings
        if action.dest not in ("help", "scenario")
    }
    with naming(path):
        for entry in read_scenario(path, command, commands):
            if entry.name not in options:
                close = difflib.get_close_matches(entry.name, options, n=1, cutoff=0.75)
                advice = f"write {close[0]}" if close else "put it under its command's [heading]"
                raise InputError(f"line {entry.line}: {command} has no {entry.name}: {advice}")
            action = options[entry.name]
            action.default, action.required = _value(action, entry), False


def _value(action: argparse.Action, entry: Entry) -> Any:
    if action.nargs == 0:
        switch = _SWITCH.get(_unquoted(entry.text).lower())
        if switch is None:
            raise _refusal(entry, "true or false")
        return action.const if switch else action.default
    if action.nargs in (None, "?"):
        return _convert(action, entry, entry.text)
    # Outside brackets, 1,5 may be one number, so a comma parts values only before a space.
    bracketed = entry.text[0] + entry.text[-1] in ("[]", "()")
    words = entry.text[1:-1].replace(",", " ") if bracketed else re.sub(r",\s", " ", entry.text)
    values = [_convert(action, entry, word.strip("\"'")) for word in words.split()]
    if not values or (isinstance(action.nargs, int) and len(values) != action.nargs):
        raise _refusal(entry, f"{action.nargs if isinstance(action.nargs, int) else 'some'} values")
    return values


def _convert(action: argparse.Action, entry: Entry, word: str) -> Any:
    text = _unquoted(word)
    if action.type in (int, float, complex):
        text = text.replace("\N{MINUS SIGN}", "-")
    if isinstance(action.choices, MethodNames) and names_a_file(text):
        raise InputError(
            f"line {entry.line}: a scenario file never runs code: give {text} on the command line"
        )
    if action.choices is not None and text not in action.choices:
        text = text.lower()
    try:
        value = action.type(text) if callable(action.type) else text
    except (ValueError, argparse.ArgumentTypeError):
        raise _refusal(entry, _KINDS.get(action.type, "what --help describes")) from None
    if action.choices is not None and value not in list(action.choices):
        raise _refusal(entry, f"one of {', '.join(map(str, action.choices))}")
    return value


def _unquoted(text: str) -> str:
    return text[1:-1] if text[:1] + text[1:][-1:] in ('""', "''", "“”", "‘’") else text


def _refusal(entry: Entry, wanted: str) -> InputError:
    return InputError(f"line {entry.line}: {entry.name} must be {wanted}, not {entry.text!r:.60}")
