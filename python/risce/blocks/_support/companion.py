"""What the block files evaluate in GNU Radio Companion, so that a mistake costs no wire.

Companion gives a block one port where it cannot evaluate their number, and deletes the wires of
the rest. It also repeats a variable's error on every block that names it. The block files reach
this module as ``risce._companion``; for ports by way of ``__import__``, as a new block's ports are
counted before its imports are run. Generated programs never use it.

Companion hands an expression only the values of parameters, so the flowgraph and the port that
are being evaluated are looked up among its callers.
"""

import copy
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import FrameType
from typing import Any

from ...link import LinkConfig
from ...link.config import MAX_RF_CHAINS
from ...model import Geometry, InputError, Placement, Room, checks

_LAST_SOUND, _STANDS_IN = "_risce_last_sound", "_risce_stands_in"
# With these, any number of RF chains is allowed.
_ANY_CHAINS = {"n_bs": MAX_RF_CHAINS, "n_ue": MAX_RF_CHAINS, "n_streams": 1}


def link(name: str, /, grids: dict[str, Any] | None = None, **values: Any) -> LinkConfig:
    """The configuration of the block `name`.

    If `values` are refused, that block gets the one error, and so nothing can be generated.
    The other blocks go on seeing its last sound configuration. `grids` describe its geometry.
    """

    def configured() -> LinkConfig:
        if grids is None:
            return LinkConfig(**values)
        return LinkConfig(**dict[str, Any](values, geometry=Geometry.of_grids(**grids)))

    graph = _caller("self", "is_flow_graph")
    if graph is None:
        return configured()
    block = graph.get_block(name)
    for field in block.params.values():
        del field._error_messages[1:]  # What does not evaluate is also said to have the wrong type.
        if field._error_messages and re.search(r"[\d.]i\b", field.value):
            field._error_messages[0] = "Write 0.1j for MATLAB's 0.1i, or put the list in quotes."
    try:
        config = configured()
    except (ValueError, TypeError, MemoryError) as error:
        # A field that does not evaluate comes as None, and has an error of its own.
        if block.is_valid():
            block.add_error_message(_with_labels(str(error), block))
    else:
        if all(field.is_valid() for field in block.params.values()):
            setattr(block, _LAST_SOUND, config)
            return config
    stand_in = copy.copy(getattr(block, _LAST_SOUND, None) or _nearest_sound(values))
    vars(stand_in)[_STANDS_IN] = True
    return stand_in


def room(name: str, config: Any, /, *placements: tuple[Any, ...], **values: Any) -> Room | None:
    """The room of the block `name`. If it is refused, that block gets the one error."""
    try:
        if _STANDS_IN in vars(checks.instance("config", config, LinkConfig)):
            return None
        if config.geometry is None:
            raise InputError('the configuration needs a carrier: set "Arrays" on its tab Geometry')
        places = [Placement(*each) for each in placements]
        return Room(config.arrays, config.geometry, *places, **values)
    except (ValueError, TypeError, MemoryError) as error:
        if (graph := _caller("self", "is_flow_graph")) is None:
            raise
        if (block := graph.get_block(name)).is_valid():
            block.add_error_message(_with_labels(str(error), block))
        return None


def n_ports(config: Any, chains: str) -> int:
    """The field `chains` of `config`. While that is in doubt, enough for the wires there are."""
    is_config = isinstance(config, LinkConfig)
    count = getattr(config, chains) if is_config else 1
    port = _caller("instance", "is_port")
    if port is None or (is_config and _STANDS_IN not in vars(config)):
        return count
    is_opening = any(frame.f_code.co_name == "import_data" for frame in _callers())
    if is_opening and not port.parent_flowgraph.connections:
        return MAX_RF_CHAINS  # The file's wires are laid next, and then this is asked again.
    wired = [n for n, clone in enumerate(port.clones, 2) if any(clone.connections())]
    return max([count, *wired])


def _callers() -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("gnuradio.grc.core"):
            yield frame
        frame = frame.f_back


def _caller(variable: str, kind: str) -> Any:
    """The nearest of Companion's elements that is in a caller's `variable`, and is of `kind`."""
    elements = (frame.f_locals.get(variable) for frame in _callers())
    return next((element for element in elements if getattr(element, kind, False)), None)


def _nearest_sound(values: dict[str, Any]) -> LinkConfig:
    """As many of `values` as go together, and the numbers of RF chains before all others."""
    kept: dict[str, Any] = dict(_ANY_CHAINS)
    for key in sorted(values, key=lambda key: not key.startswith("n_rf_")):
        with suppress(ValueError, TypeError, MemoryError):
            LinkConfig(**kept | {key: values[key]})
            kept[key] = values[key]
    return LinkConfig(**kept)


def _with_labels(message: str, block: Any) -> str:
    """`message`, with the fields named as the block's dialog names them."""

    def label(match: re.Match[str]) -> str:
        # A name such as "tones" is also a plain word, unless the message begins with it.
        is_field = match[0] in block.params and ("_" in match[0] or not match.start())
        return f'"{block.params[match[0]].name}"' if is_field else match[0]

    return re.sub(r"\w+", label, message)
