"""Programs that would crash or hang with GNU Radio's own Python blocks, each in a process."""

import subprocess
import sys

import pytest

PRELUDE = """
import gc, signal, sys, threading, time, weakref
from gnuradio import blocks, gr, risce

link = risce.LinkConfig(
    n_bs=4, n_ue=4, n_rf_bs=1, n_rf_ue=1, n_streams=1, ris_shape=(4, 4), n_slots=8, n_frames=8
)

def closed_loop(graph, n_rounds=0):
    # Returns only a block of C++, so that nothing but the graph holds ours.
    station = risce.base_station(link, n_rounds=n_rounds)
    terminal, weights = risce.user_terminal(link, sync="tag"), blocks.message_debug()
    graph.connect(station, risce.channel_model(link, seed=0), terminal, blocks.null_sink(8))
    graph.msg_connect(terminal, "weights", station, "weights")
    graph.msg_connect(terminal, "weights", weights, "store")
    return weights

def until(condition):
    while not condition():
        time.sleep(0.005)

def started():
    graph = gr.top_block()
    weights = closed_loop(graph)
    graph.start()
    until(weights.num_messages)
    return graph
"""


def run(program):
    command = [sys.executable, "-c", PRELUDE + program]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)


def test_blocks_that_only_a_graph_holds_work_and_go_with_it():
    done = run("""
class own(gr.hier_block2):
    def __init__(self, fill):
        super().__init__("own", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        fill(self)

graph, inboxes = gr.top_block(), []
inboxes.append(closed_loop(graph, 2))
graph.connect(own(lambda outer: outer.connect(own(lambda it: inboxes.append(closed_loop(it, 3))))))
source = risce.pilot_generator(link, n_rounds=1, wait_s=0)
graph.connect(source, blocks.null_sink(8 * link.n_tones))
source = weakref.ref(source)
gc.collect()
graph.run()
del graph
gc.collect()
print([inbox.num_messages() for inbox in inboxes], source())
""")
    assert (done.returncode, done.stdout) == (0, "[2, 3] None\n"), done.stderr


def test_a_running_flowgraph_that_is_let_go_stops():
    done = run("""
started()
graph = started()
graph.itself = graph  # Left to the collector, which may run on one of its own threads.
del graph
gc.collect()
until(lambda: not any(thread.name == "cpd_estimator" for thread in threading.enumerate()))
""")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("raise ValueError", 1),
        ("sys.exit(3)", 3),
        ("graph.stop()", 0),
        ("signal.raise_signal(signal.SIGINT)", -2),
    ],
)
def test_python_exits_in_its_own_way_while_a_flowgraph_runs(ending, status):
    done = run(f"graph = started()\n{ending}")
    assert done.returncode == status, done.stderr
    assert "terminate called" not in done.stderr


def test_without_what_gnu_radio_3_10_1_lacks_a_drop_is_logged_and_packets_arrive():
    done = run("""
import pmt
from gnuradio import digital

for owner, name in [(gr.block_gateway, "logger"), (digital, "crc_append"), (digital, "crc_check")]:
    if hasattr(owner, name):
        delattr(owner, name)
graph, packets = gr.top_block(), blocks.message_debug()
station, terminal = risce.base_station(link, n_rounds=1), risce.user_terminal(link, sync="tag")
graph.connect(station, risce.channel_model(link, seed=0, snr_db=30), terminal, blocks.null_sink(8))
graph.msg_connect(terminal, "weights", station, "weights")
graph.msg_connect(terminal, "pdus", packets, "store")
station.send(b"")
station.send(b"whole")
graph.run()
print(station.n_dropped(), bytes(pmt.u8vector_elements(pmt.cdr(packets.get_message(0)))))
""")
    assert (done.returncode, done.stdout) == (0, "1 b'whole'\n"), done.stderr
    assert "payload_packer :warning: dropped a message on pdus" in done.stderr


def test_a_block_that_is_busy_hears_of_a_stop():
    done = run("""
import pmt
from gnuradio.risce.blocks._support.callback import callback

busy, told = threading.Event(), threading.Event()
block, graph = callback(lambda message: (busy.set(), told.wait())), gr.top_block()
block._on_stop_requested = told.set
graph.msg_connect(blocks.message_strobe(pmt.PMT_T, 1), "strobe", block, "in")
graph.start()
busy.wait()
graph.stop()
graph.wait()
""")
    assert done.returncode == 0, done.stderr
