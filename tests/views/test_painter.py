from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce import Estimate, beamform
from gnuradio.risce.views.drawing_process import CachedCanvas
from gnuradio.risce.views.painter import Painter, Size
from gnuradio.risce.views.snapshot import Snapshot
from literal_link import TONE_HZ, draw_channels

SIZE = Size(1001, 503, 77.0)


@pytest.fixture(scope="module")
def snapshots():
    (channel,) = draw_channels(1)
    first = Snapshot(
        channel.arrays, Estimate(channel), Estimate(channel), beamform(channel, TONE_HZ, 1.0)
    )
    return first, replace(first, weights=beamform(channel, TONE_HZ, 1.0, ris=np.ones(256)))


def test_a_picture_keeps_nothing_of_the_one_before(snapshots):
    canvas = CachedCanvas()
    first, second, again = (bytes(canvas.paint(snapshots[i], SIZE)) for i in (0, 1, 0))
    assert first == again != second


def test_another_process_paints_the_same_picture_at_any_size(snapshots):
    painter = Painter()
    assert painter.paint(snapshots[0], SIZE) == bytes(CachedCanvas().paint(snapshots[0], SIZE))
    assert len(painter.paint(snapshots[1], Size(1333, 700, 96.0))) == 4 * 1333 * 700
    painter.close()
    with pytest.raises(OSError, match="closed"):
        painter.paint(snapshots[0], SIZE)


def test_a_script_in_the_users_folder_is_not_imported(snapshots, tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    assert len(Painter().paint(snapshots[0], SIZE)) == 4 * SIZE.width * SIZE.height
