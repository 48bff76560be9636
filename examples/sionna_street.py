"""Trace a street with Sionna RT, and close the loop on its rays.

Sionna needs a newer NumPy than GNU Radio is built with, so each step has its own Python:

    python3 -m venv sionna && sionna/bin/pip install sionna-rt==1.2.2
    sionna/bin/python examples/sionna_street.py trace rays.npz
    scripts/run python examples/sionna_street.py link rays.npz

The user stands in a side street, round the corner from the base station. The surface hangs on the
wall opposite that corner. Rays that pass it by are left out, as if they were blocked.
"""

import argparse

import numpy as np

CARRIER_HZ = 28e9
BS_M, RIS_M, UE_M = (-5, 0, 6), (32.3, 12, 5), (22, 22, 1.5)
HOPS = {"to_surface": (BS_M, RIS_M), "from_surface": (RIS_M, UE_M)}
PARTS = ("gain", "delay_s", "departure", "arrival")


def trace(path: str) -> None:
    from sionna import rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = CARRIER_HZ
    # One isotropic element at each place: gr-risce adds the arrays.
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    rays = {}
    for hop, (start_m, end_m) in HOPS.items():
        scene.add(rt.Transmitter("start", position=start_m))
        scene.add(rt.Receiver("end", position=end_m))
        paths = rt.PathSolver()(scene, max_depth=2, refraction=False)
        gain, delay_s = paths.cir(normalize_delays=False, out_type="numpy")
        departure, arrival = (
            np.column_stack([angle.numpy().ravel() for angle in pair])
            for pair in ((paths.theta_t, paths.phi_t), (paths.theta_r, paths.phi_r))
        )
        values = gain.ravel(), delay_s.ravel(), departure, arrival
        rays |= {f"{hop}_{part}": value for part, value in zip(PARTS, values, strict=True)}
        print(f"{hop}: {gain.size} rays")
        scene.remove("start")
        scene.remove("end")
    np.savez(path, **rays)


def link(path: str) -> None:
    from gnuradio import blocks, gr, risce

    config = risce.LinkConfig(
        n_bs=32,
        n_ue=16,
        ris_shape=(16, 16),
        n_tones=256,
        sample_rate=122.88e6,
        prefix=96,
        geometry=risce.Geometry.of_grids(CARRIER_HZ, (16, 16), (8, 4), (4, 4)),
    )
    with np.load(path) as rays:
        hops = [[rays[f"{hop}_{part}"] for part in PARTS] for hop in HOPS]
    channel = risce.channel_from_rays(
        config.arrays,
        config.geometry,
        *hops,
        angles="zenith-azimuth-rad",
        bandwidth_hz=config.sample_rate,
        bs_facing_deg=(0, -5, 0),
        ris_facing_deg=(180, 0, 0),
        ue_facing_deg=(-60, 0, 0),
    )

    graph = gr.top_block()
    station, air = risce.base_station(config, n_rounds=3), risce.channel_model(config, channel)
    terminal, judge = risce.user_terminal(config, sync="tag"), risce.scorer(config, verbose=True)
    for chain in range(config.n_rf_bs):
        graph.connect((station, chain), (air, chain))
    for chain in range(config.n_rf_ue):
        graph.connect((air, chain), (terminal, chain))
    graph.connect(terminal, blocks.null_sink(gr.sizeof_gr_complex))
    graph.msg_connect(terminal, "weights", station, "weights")
    graph.msg_connect(air, "truth", judge, "truth")
    graph.msg_connect(terminal, "estimate", judge, "estimate")
    graph.msg_connect(terminal, "weights", judge, "weights")
    graph.run()


if __name__ == "__main__":
    steps = {"trace": trace, "link": link}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=steps)
    parser.add_argument("rays", help="the .npz file that trace writes and link reads")
    arguments = parser.parse_args()
    steps[arguments.step](arguments.rays)
