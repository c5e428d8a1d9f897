import base64
import csv
import io
import json
import re

import numpy as np
import soundfile

from bci_synth.report.channel_map import channel_map
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Report

AWKWARD = "<script>$\\nonsense{$ 仰"


def test_users_text_stays_text(tmp_path):
    figure, axes = new_figure()
    axes.semilogy([1, 1000], label=AWKWARD)
    axes.set_xticks([0, 1], [AWKWARD, "b"])
    axes.legend()
    report = Report(AWKWARD, "bad", AWKWARD, [AWKWARD], AWKWARD)
    section = report.section(AWKWARD).text(AWKWARD).note("good", AWKWARD).code(AWKWARD)
    section.facts({AWKWARD: AWKWARD}).table([AWKWARD], [[AWKWARD]], AWKWARD)
    section.figure("../up", figure, AWKWARD)
    page = report.write(tmp_path).read_text(encoding="utf-8")
    assert "<script" not in page
    assert page.count("&lt;script&gt;") >= 14
    assert "Simulated data" not in page
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["_up.png"]
    assert "100" in [label.get_text() for label in axes.get_yticklabels()]


def test_the_page_holds_its_sound_and_saves_its_data(tmp_path):
    tone = 0.5 * np.sin(np.arange(800))
    data = {"name": ["=1+1", "b"], "m": [[1.0, 2.0], [3.0, np.nan]], "short": [7]}
    report = Report("Title", "good", "Fine.", simulated=True)
    report.section("A").audio("tone", tone, 8000).figure("f", new_figure()[0], data=data)
    page = report.write(tmp_path).read_text(encoding="utf-8")
    assert page.index("Simulated data") < page.index("Fine.") < page.index("<img")
    assert "http://" not in page and "https://" not in page
    wav = base64.b64decode(re.search(r'audio/wav;base64,([^"]+)', page)[1])
    np.testing.assert_allclose(soundfile.read(io.BytesIO(wav))[0], tone, atol=1e-4)
    with (tmp_path / "figures" / "f.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[:2] == [
            ["name", "m_0", "m_1", "short"],
            ["'=1+1", "1.0", "2.0", "7"],
        ]
    saved = json.loads((tmp_path / "figures" / "f.json").read_text())
    assert saved["simulated"] and saved["m"] == [[1, 2], [3, None]]


def test_the_map_keeps_the_distances_of_a_tilted_grid():
    positions = {"a": (0, 0, 0), "b": (3, 0, 4), "c": (0, 12, 0), "d": (3, 12, 4)}
    points = (
        channel_map(list("abcd"), range(4), "v", positions).axes[0].collections[0].get_offsets()
    )
    np.testing.assert_allclose(np.linalg.norm(points - points[0], axis=1), [0, 5, 12, 13])
    grid = channel_map(list("abcde"), range(5), "v", positions).axes[0].collections[0].get_offsets()
    assert grid.tolist() == [[column, 0] for column in range(5)]
