"""Ray-traced paths, against the geometry of the elements."""

import re

import numpy as np
import pytest
from gnuradio import risce
from numpy.testing import assert_allclose

BS_RIS = [[30, 5e-8, -50, 315, 15, 135, -15], [10, 6e-8, -60, 50, 14, 130, -14]]
RIS_UE = [[-70, 3e-8, -52, 51, 25, 231, -25], [40, 7.5e-8, -56, 283, 9, 256, -9]]
BS_UE = [[94, 5.8e-8, -55, 347, 27, 167, -27]]
TITLES = "phase,delay,power,arrival azimuth,arrival elevation,departure azimuth,departure elevation"
ARRAYS = risce.Arrays(3, 2, (4, 5))


def table(*users):
    return "<ue>\n".join("".join(" ".join(map(str, row)) + "\n" for row in rows) for rows in users)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Info_BR.txt").write_text(table(BS_RIS))
    (tmp_path / "Info_RM.txt").write_text(table(RIS_UE[:1], RIS_UE))
    (tmp_path / "Info_BM.txt").write_text(table(BS_UE, BS_UE))
    return tmp_path


def element_to_element(rows, receivers, transmitters, tone_hz):
    """The sum of plane waves between elements whose positions are in wavelengths."""

    def lead(positions, azimuth, elevation):
        az, el = np.radians([azimuth, elevation])
        direction = [np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)]
        return np.exp(2j * np.pi * np.array(positions) @ direction)

    return sum(
        10 ** ((power - 30) / 20)
        * np.exp(1j * np.radians(phase) - 2j * np.pi * tone_hz * delay)
        * np.outer(lead(receivers, *angles[:2]), lead(transmitters, *angles[2:]))
        for phase, delay, power, *angles in rows
    )


def test_the_channel_is_the_sum_of_plane_waves_in_front_of_the_surface(folder):
    bs = [(0, n / 2, 0) for n in range(3)]
    ue = [(n / 2, 0, 0) for n in range(2)]
    ris = [(x / 2, 0, z / 2) for x in range(4) for z in range(5)]
    pattern, tone_hz = np.exp(1j * np.arange(20.0) ** 2), 7e6
    cascade = (element_to_element(RIS_UE, ue, ris, tone_hz) * pattern) @ element_to_element(
        BS_RIS[:1], ris, bs, tone_hz
    )
    blocked = risce.load_ray_tracing(folder, 1, ARRAYS).channel()
    assert_allclose(blocked.response(pattern, [tone_hz])[0], cascade)
    whole = risce.load_ray_tracing(folder, 1, ARRAYS, direct_path=True).channel()
    direct = element_to_element(BS_UE, ue, bs, tone_hz)
    assert_allclose(whole.response(pattern, [tone_hz])[0], cascade + direct)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").rstrip().encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n").encode("utf-32"),
        lambda text: text.replace(" ", ",").replace("<ue>", "<ue>,,,,,,").encode(),
        lambda text: text.replace(" ", ", ").encode(),
        lambda text: text.replace(" ", ";").replace(".", ",").encode(),
        lambda text: text.replace("-", "\N{MINUS SIGN}").replace(" ", "\xa0").encode(),
        lambda text: f"% phase in °\nphase delay power az el az el\n{text}".encode("cp1252"),
        lambda text: ("sep=;\n" + text.replace(" ", ";").replace(".", ",")).encode(),
        lambda text: f"### power by delay, azimuth and elevation\n{text}".encode(),
        lambda text: ("// Rays\n" + text.replace("25\n", "25 # first\n! next\n")).encode(),
        lambda text: ('"sep=|"\n' + text.replace(" ", "|")).encode(),
        lambda text: (
            re.sub(r"[^ \n]+", r'"\g<0>"', text.replace(".", ",")).replace(" ", ",").encode()
        ),
        lambda text: f"Factory 2\n{TITLES}\n°,s,dBm,°,°,°,°\n{text.replace(' ', ',')}".encode(
            "cp1252"
        ),
        lambda text: (
            f"#### Rays ####\n#power and delay\n#1 2 3 4 5 6 7\n# 1 2 3 4 5 6\n{text}".encode()
        ),
    ],
)
def test_a_file_saved_another_way_gives_the_same_paths(folder, save):
    expected = risce.load_ray_tracing(folder, 1).ue_hop
    (folder / "Info_RM.txt").write_bytes(save(table(RIS_UE[:1], RIS_UE)))
    found = risce.load_ray_tracing(folder, 1).ue_hop
    for name, values in vars(expected).items():
        assert_allclose(getattr(found, name), values, rtol=0)


@pytest.mark.parametrize(
    ("heading", "order", "scale"),
    [
        ("Phase;Delay;Power;AoD az;AoD el;AoA az;AoA el", [0, 1, 2, 5, 6, 3, 4], 1),
        ("# power toa phase EoA AoA_az EoD AoD_az", [2, 1, 0, 4, 3, 6, 5], 1),
        (TITLES.replace("phase,delay", "delay,phase").replace(",", " "), [1, 0, 2, 3, 4, 5, 6], 1),
        ("Phase (rad),Delay [ns],Power/dBm,a,b,c,d", range(7), [np.pi / 180, 1e9, 1, 1, 1, 1, 1]),
        (f"{TITLES}\n[deg],[µs],[dBm],,deg,deg,deg", range(7), [1, 1e6, 1, 1, 1, 1, 1]),
    ],
    ids=range(5),
)
def test_titles_and_units_say_how_the_columns_are_read(folder, heading, order, scale):
    expected = risce.load_ray_tracing(folder, 1).ue_hop
    rows = (np.array(RIS_UE)[:, order] * scale).tolist()
    (folder / "Info_RM.txt").write_text(f"{heading}\n{table(rows)}", "utf-8")
    found = risce.load_ray_tracing(folder, 0).ue_hop
    for name, values in vars(expected).items():
        assert_allclose(getattr(found, name), values, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "Info_RM.txt: holds no paths"),
        (table(RIS_UE), "Info_RM.txt: has users 0 to 0, not 1"),
        (table(RIS_UE, [RIS_UE[0][:5]]), "line 4: needs 7 numbers, not 5"),
        (table(RIS_UE, [[0, "nan", 0, 0, 0, 0, 0]]), "line 4: delay must be a number, not 'nan'"),
        (table(RIS_UE, [[0, 0, 1e9, 0, 0, 0, 0]]), "line 4: power must be at most"),
        (table(RIS_UE, RIS_UE * 200), "more than the limit of 256 paths"),
        (table(RIS_UE, [[0, 0, 0, 0, 0, 90, 0]]), "user 1 has no path in front of the surface"),
        (table(RIS_UE, [["#DIV/0!", *RIS_UE[0][1:]]]), "line 4: phase must be a number, not '#DIV"),
        (table(RIS_UE, [["#WERT!"] * 7, RIS_UE[0]]), "line 4: phase must be a number"),
        (table(RIS_UE, [[0, 30, 0, 0, 0, 0, 0]]), "line 4: delay in seconds must be at most"),
        (f"{TITLES.replace('elevation', 'zenith')}\n{table(RIS_UE, RIS_UE)}", "line 1: the titles"),
        (f"phase delay power el az el az\n{table(RIS_UE, RIS_UE)}", "line 1: the titles must be"),
        (f"deg s mW deg deg deg deg\n{table(RIS_UE, RIS_UE)}", "line 1: power must be in dBm"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused(folder, text, cause):
    (folder / "Info_RM.txt").write_text(text)
    with pytest.raises(risce.InputError, match=cause):
        risce.load_ray_tracing(folder, 1)


@pytest.mark.parametrize("user", [0, 1, 139])
def test_the_factory_s_first_path_is_the_line_of_sight(factory, user):
    bs, ris, ues = (np.loadtxt(factory / f"{n}_pos.txt", skiprows=1) for n in ("AP", "RIS", "UE"))
    legs = np.array([bs - ris, ues[user] - ris])
    lengths = np.linalg.norm(legs, axis=1)
    directions = legs / lengths[:, None]
    paths = risce.load_ray_tracing(factory, user).channel().cascade
    first = paths.take([np.argmin(paths.delay_s)])
    assert_allclose(first.delay_s, lengths.sum() / 299792458, rtol=1e-3)
    steps = np.exp(1j * np.pi * directions.sum(axis=0)[[0, 2]])
    assert_allclose(np.exp(1j * np.r_[first.ris_y, first.ris_z]), steps, atol=1e-3)
