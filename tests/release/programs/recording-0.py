from gnuradio import gr, risce

link = risce.LinkConfig()
station = risce.base_station(link, n_rounds=3, wait_s=0)
channel = risce.channel_model(link, impairments=risce.Impairments(cfo_hz=1e5))
recorder = risce.recorder(link, "monday")
graph = gr.top_block()
for chain in range(link.n_rf_ue):
    graph.connect((station, chain), (channel, chain), (recorder, chain))
graph.run()
