"""Ray-traced paths, against the geometry of the elements."""

import numpy as np
import pytest
from gnuradio import risce
from numpy.testing import assert_allclose

BS_RIS = [[30, 5e-8, -50, 315, 15, 135, -15], [10, 6e-8, -60, 50, 14, 130, -14]]
RIS_UE = [[-70, 3e-8, -52, 51, 25, 231, -25], [40, 7.5e-8, -56, 283, 9, 256, -9]]
BS_UE = [[94, 5.8e-8, -55, 347, 27, 167, -27]]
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
    ],
)
def test_a_file_saved_another_way_gives_the_same_paths(folder, save):
    expected = risce.load_ray_tracing(folder, 1).ue_hop
    (folder / "Info_RM.txt").write_bytes(save(table(RIS_UE[:1], RIS_UE)))
    found = risce.load_ray_tracing(folder, 1).ue_hop
    for name, values in vars(expected).items():
        assert_allclose(getattr(found, name), values, rtol=0)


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
    ],
    ids=range(7),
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
