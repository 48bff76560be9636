"""The closed loop on a simulated channel, as the demo and the benchmarks run it."""

import threading
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr

from ..link import LinkConfig
from ._support.callback import callback
from ._support.fields import Pmt
from ._support.signals import deferred_signals
from .channel_model import channel_model
from .scorer import scorer
from .terminals import base_station, user_terminal

_POLL_S = 0.05


class Flowgraph(gr.top_block):
    """A top block that Ctrl-C can end."""

    def __init__(self) -> None:
        super().__init__(type(self).__name__, catch_exceptions=True)

    def listen(
        self, block: Any, port: str, function: Callable[[Pmt], object], n_feeds: int = 1
    ) -> None:
        """Call `function` with each message of `port`, behind which stand `n_feeds` blocks."""
        self.msg_connect(block, port, callback(function, n_feeds), "in")

    def run_to_end(
        self, stop: threading.Event | None = None, has_failed: Callable[[], object] = bool
    ) -> None:
        """Run until the streams end, `stop` is set, it `has_failed` or a signal comes."""
        with deferred_signals() as caught:
            self.start()
            waiter = threading.Thread(target=self.wait, daemon=True)
            waiter.start()
            while waiter.is_alive() and not (caught or (stop and stop.is_set()) or has_failed()):
                waiter.join(_POLL_S)
            self.stop()
            waiter.join()


class ClosedLoop(Flowgraph):
    """`station` to `channel` to `terminal`, with the feedback, and a `judge` if one is given."""

    def __init__(
        self,
        config: LinkConfig,
        station: base_station,
        channel: channel_model,
        terminal: user_terminal,
        judge: scorer | None = None,
    ) -> None:
        super().__init__()
        self.config, self.station, self.channel = config, station, channel
        self.terminal, self.judge = terminal, judge
        for chain in range(config.n_rf_bs):
            self.connect((station, chain), (channel, chain))
        for chain in range(config.n_rf_ue):
            self.connect((channel, chain), (terminal, chain))
        self.connect(terminal, blocks.null_sink(gr.sizeof_gr_complex))
        self.msg_connect(terminal, "weights", station, "weights")
        self.msg_connect(terminal, "retrain", station, "retrain")
        if judge is not None:
            self.msg_connect(channel, "truth", judge, "truth")
            self.msg_connect(terminal, "estimate", judge, "estimate")
            self.msg_connect(terminal, "weights", judge, "weights")
