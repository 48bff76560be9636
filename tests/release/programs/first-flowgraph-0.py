import pmt
from gnuradio import blocks, gr, risce

link = risce.LinkConfig(ris_bits=1)
station = risce.base_station(link, n_rounds=3)
channel = risce.channel_model(link, snr_db=10, seed=1)
terminal = risce.user_terminal(link, sync="tag")
judge, scores = risce.scorer(link, verbose=True), blocks.message_debug()
packets = blocks.message_debug()

graph = gr.top_block()
for chain in range(4):
    graph.connect((station, chain), (channel, chain), (terminal, chain))
graph.msg_connect(terminal, "weights", station, "weights")
graph.msg_connect(terminal, "retrain", station, "retrain")
graph.msg_connect(channel, "truth", judge, "truth")
graph.msg_connect(terminal, "estimate", judge, "estimate")
graph.msg_connect(terminal, "weights", judge, "weights")
graph.msg_connect(judge, "score", scores, "store")
graph.msg_connect(terminal, "pdus", packets, "store")
station.send(b"by way of the surface")
graph.run()

score = pmt.to_python(pmt.car(scores.get_message(0)))
assert score["status"] == "ok" and score["rate"] > score["rate_random_ris"]
print(bytes(pmt.u8vector_elements(pmt.cdr(packets.get_message(0)))))
