"""The participant whose cortex follows movement, and the rise of a question."""

import numpy as np
import pytest

from bci_synth import load_settings, load_voice
from bci_synth.decoding.targets import TargetSpace
from bci_synth.simulation.gestures import ARTICULATORS, articulate
from bci_synth.simulation.talker import Talker
from corpora.phonetics.intonation import rises


def moved(sounds, rising=False):
    starts = [(0.2 * place, sound) for place, sound in enumerate(["", *sounds, ""])]
    positions = articulate(starts, 20 * len(starts) + 20, rising, np.random.default_rng(0))
    return dict(zip(ARTICULATORS, positions.T, strict=True))


def test_a_consonant_moves_its_own_articulators_and_leaves_the_others_to_its_neighbours():
    aba, ama, ubu = (moved(sounds) for sounds in ("aba", "ama", "ubu"))
    assert aba["lip_closure"][50] > 1.2 > 0.1 > aba["lip_closure"][30]
    assert ama["velum"][50] > 1 > 0.3 > aba["velum"][50]
    assert ubu["lip_rounding"][42] > 0.3 > 0 > aba["lip_rounding"][42]
    assert all(abs(track[-1]) < 1e-3 for track in aba.values())
    assert moved("aba", rising=True)["larynx"][75] > aba["larynx"][75] + 1


def test_its_cortex_is_active_just_before_and_while_it_speaks():
    simulator = {"follows": "movement", "ecog_channels": 4, "micro_channels": 0}
    talker = Talker(load_settings(changes={"simulator": simulator}).simulator, "en")
    code = talker.process(300 * ["Many people know."])["ecog"].intention[:, 0, 1:]
    loud = np.flatnonzero(talker.sound.reshape(300, -1).std(axis=1) > 0.005)
    active = np.flatnonzero(np.linalg.norm(code, axis=1) > 0.3)
    assert 0 < loud[0] - active[0] < 20 and abs(loud[-1] - active[-1]) < 20


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Are you cold?", True),
        ("Tu viens ?", True),
        ("What a day. “Shall we go?”", True),
        ("Where is it?", False),
        ("Is it? It is.", False),
        ("?", False),
    ],
)
def test_which_texts_rise(text, expected):
    assert rises(text) is expected


def test_an_english_question_rises_in_the_learnt_mappers_targets_only():
    def last_pitch(text, with_mel):
        points = TargetSpace(load_voice("english"), "mel", True, with_mel).say(text, None).values
        return points[points[:, -3] > 0.5, -1][-5:].mean()

    assert last_pitch("Are you cold?", True) > last_pitch("Are you cold.", True) + 4
    assert last_pitch("Are you cold?", False) < last_pitch("Are you cold.", False) + 1
