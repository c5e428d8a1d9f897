"""The page that `voice build` writes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import solve_toeplitz

from bci_synth.report.colours import BLUE, GREY, INK, ORANGE
from bci_synth.report.figures import new_figure
from bci_synth.report.page import Level, Report
from bci_synth.synthesis.voice import Voice
from bci_synth.voices.build import VoiceBuild
from bci_synth.voices.say import say_movement, say_phonemes, vocode
from bci_synth.voices.sentences import Saying
from corpora.acoustics.analysis import bridge_pitch, mel_cepstral_distortion
from corpora.clock import FRAME_RATE_HZ
from corpora.phonetics.phonemes import example_word, is_vowel

_EXAMPLES, _EXAMPLE_FRAMES = 2, 8 * FRAME_RATE_HZ
_SENTENCES = 4
# Five formants lie under this ceiling, which is higher for a high voice and its shorter tract.
_POLES, _CEILING_HZ, _HIGH_CEILING_HZ, _HIGH_VOICE_HZ = 10, 5000, 5500, 165
_WIDEST_HZ = 900  # a wider pole only shapes the slope; the F2 of /u/ can be nearly so faint
_MODELS = {
    "mapper": "the mapper",
    "linear": "a linear map",
    "mean": "the mean",
    "text": "speech from text",
}


def write_voice_report(build: VoiceBuild, saying: Saying, folder: Path) -> Path:
    voice, mcd_db, skipped = build.voice, build.mcd_db, build.corpus.skipped
    findings = [*build.notes, *([f"Items skipped: {len(skipped)}."] if skipped else [])]
    level: Level = "warning" if findings else "good"
    score_db = mcd_db.get("mapper", mcd_db.get("text"))
    verdict = f"The voice has {len(voice.phonemes)} phonemes."
    if score_db is not None:
        baseline = "linear" if voice.has_articulation else "mean"
        verdict += (
            f" On held-out items its distortion is {score_db:.2f} dB, against "
            f"{mcd_db[baseline]:.2f} dB for {_MODELS[baseline]}."
        )
        if score_db >= mcd_db["mean"]:
            level = "bad"
    if heard := saying.summary():
        verdict += f" A recogniser gets {heard['words_heard']:.0%} of its words."
    report = Report("Voice", level, verdict, findings, voice.name, simulated=voice.synthetic)

    if saying.texts:
        _add_sentences(report, saying, voice.rate_hz)
    section = report.section("Distortion").facts(
        {f"MCD of {_MODELS[name]} (dB)": db for name, db in mcd_db.items()}
        | {"Items learnt from": len(build.trained_on), "Items held out": len(build.held_out)}
    )
    section.text(
        "Mel-cepstral distortion (MCD) is over coefficients 1 to 24, on the held-out items' frames "
        "of speech; lower is better. Speech from text is given the phones' true times."
    )
    if voice.has_articulation:
        section.text(
            "Both maps are given the positions, their last 50 ms of movement, and the voicing "
            "measured in the audio."
        )
    _add_sounds(report, build)
    if voice.phonemes:
        _add_targets(report, build)
    if skipped:
        report.section("Skipped items").table(["Item", "Why"], list(skipped.items()))
    report.section("Credit").text(voice.credit).text(f"Licence: {voice.licence}")
    return report.write(folder)


def formants_hz(mel: np.ndarray, voice: Voice) -> np.ndarray:
    """F1 and F2 of one frame of MELs, by linear prediction; NaN if it finds none."""
    usual_hz = _HIGH_CEILING_HZ if voice.f0_hz > _HIGH_VOICE_HZ else _CEILING_HZ
    ceiling_hz = min(usual_hz, voice.rate_hz / 2)
    frequencies_hz = np.linspace(0, ceiling_hz, 257)
    delay = np.exp(-2j * np.pi * frequencies_hz / voice.rate_hz)
    log_amplitude = np.polyval(mel[::-1], (delay - voice.alpha) / (1 - voice.alpha * delay)).real
    lags = np.fft.irfft(np.exp(2 * log_amplitude) * (1 + (frequencies_hz / 50) ** 2))
    poles = np.roots(np.r_[1, -solve_toeplitz(lags[:_POLES], lags[1 : _POLES + 1])])
    found_hz = np.angle(poles) * ceiling_hz / np.pi
    bandwidths_hz = -2 * np.log(np.abs(poles)) * ceiling_hz / np.pi
    is_formant = (found_hz > 150) & (bandwidths_hz < _WIDEST_HZ)
    return np.r_[np.sort(found_hz[is_formant]), np.nan, np.nan][:2]


def _add_sentences(report: Report, saying: Saying, rate_hz: int) -> None:
    section = report.section("New sentences")
    if heard := saying.summary():
        section.text(
            f"{heard['model']} has a word error rate of {heard['word_error_rate']:.0%} on these "
            f"{heard['words']} words. That is a recogniser's figure, not listeners'."
        ).guesses(heard["sentences"].items())
    for text, sound in zip(saying.texts[:_SENTENCES], saying.sounds, strict=False):
        section.audio(text, sound, rate_hz)


def _add_sounds(report: Report, build: VoiceBuild) -> None:
    voice, section = build.voice, report.section("Listen")
    vowels = [phoneme for phoneme in voice.phonemes if is_vowel(phoneme)]
    for group in (vowels, [phoneme for phoneme in voice.phonemes if phoneme not in vowels]):
        if group:
            sound = say_phonemes(voice, group, 0.4)
            section.audio(f"Held targets: {' '.join(group)}", sound, voice.rate_hz)
    recorded = {item.name: item for item in build.corpus.items}
    for item in build.held_out[:_EXAMPLES]:
        part = slice(_EXAMPLE_FRAMES)
        voicing, gain = item.voicing[part], item.speech[part]
        pitch_hz = bridge_pitch(item.f0_hz[part], voice.f0_hz)
        copied = vocode(voice, item.mel[part], voicing, gain, pitch_hz)
        audio = recorded[item.name].audio[: len(copied)]
        section.text(f"Held-out item {item.name}. {recorded[item.name].text}")
        section.audio("Recorded", audio * copied.std() / (audio.std() + 1e-12), voice.rate_hz)
        section.audio("From its MELs", copied, voice.rate_hz)
        if voice.has_articulation:
            mapped = say_movement(voice, item.positions[part], voicing, gain)
            section.audio("From its coils", mapped, voice.rate_hz)


def _add_targets(report: Report, build: VoiceBuild) -> None:
    voice, targets = build.voice, build.targets
    features = voice.mapper.inputs.of_held(voice.articulatory, voice.voicing)
    section = report.section("Targets")
    oral = [i for i, name in enumerate(voice.phonemes) if is_vowel(name) and len(name) == 1]
    if oral:
        names = [voice.phonemes[row] for row in oral]
        caption, spectra = "The oral vowels' formants.", {"corpus": voice.mel}
        if voice.has_articulation:
            spectra["mapper"] = voice.mapper.predict(features)
            caption += (
                " The mapper is anchored at each target, so a dot leaves its ring only where the "
                "coils cannot tell two phonemes apart."
            )
        formants = {
            f"{source}_f1_f2_hz": np.array([formants_hz(x, voice) for x in mel[oral]])
            for source, mel in spectra.items()
        }
        chart = _vowel_chart(names, *formants.values())
        section.figure("vowel_chart", chart, caption, {"phoneme": names} | formants)
    columns: dict[str, Any] = {
        "Phoneme": voice.phonemes,
        "As in": [example_word(phoneme, voice.language) for phoneme in voice.phonemes],
        "Count": targets.counts.tolist(),
        "Voicing": voice.voicing.round(2),
        "Spread (dB)": [mel_cepstral_distortion(x, np.zeros(1)) for x in targets.mel_spread],
    }
    caption = "Spread is between the instances' midpoints."
    if voice.has_articulation:
        coordinates = dict(zip(voice.articulator_names, voice.articulatory.T, strict=True))
        section.figure(
            "coil_positions",
            _coil_chart(build),
            "Each phoneme's target, over the positions in the corpus (grey), in mm.",
            {"phoneme": voice.phonemes} | coordinates,
        )
        plain = replace(voice.mapper, corrections=0 * voice.mapper.corrections).predict(features)
        columns["Spread (mm)"] = np.sqrt(np.mean(targets.position_spread**2, axis=1))
        columns["Missed by (dB)"] = list(map(mel_cepstral_distortion, plain, voice.mel))
        caption += (
            " The last column is how far the mapper missed the phoneme's MELs before it was "
            "anchored there."
        )
    section.table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def _vowel_chart(
    names: list[str], own_hz: np.ndarray, mapped_hz: np.ndarray | None = None
) -> Figure:
    figure, axes = new_figure(height_in=4.4)
    axes.plot(*own_hz.T[::-1], "o", ms=12, mfc="none", color=ORANGE, label="in the corpus")
    if mapped_hz is not None:
        axes.plot(*mapped_hz.T[::-1], "o", ms=5, color=BLUE, label="through the mapper")
    for name, (f1_hz, f2_hz) in zip(names, own_hz, strict=True):
        axes.annotate(name, (f2_hz, f1_hz), (9, -4), textcoords="offset points", fontsize=14)
    axes.margins(0.1)
    axes.invert_xaxis()
    axes.invert_yaxis()
    axes.set(xlabel="F2 (Hz)", ylabel="F1 (Hz)")
    axes.legend(loc="lower left")
    return figure


def _coil_chart(build: VoiceBuild) -> Figure:
    """A panel for each coil: its first coordinate against its last, which is usually the height."""
    voice = build.voice
    coils: dict[str, list[int]] = {}
    for column, name in enumerate(voice.articulator_names):
        coils.setdefault(name[:-1] if name[-1] in "xyzXYZ" else name, []).append(column)
    cloud = np.concatenate([item.positions[item.speech] for item in build.trained_on])
    cloud = cloud[:: 1 + len(cloud) // 3000]
    rows = -(-len(coils) // 3)
    figure, grid = new_figure(rows, 3, height_in=min(2.8 * rows, 60), squeeze=False)
    for axes, columns in zip(grid.flat, coils.values(), strict=False):
        x, y = columns[0], columns[-1]
        axes.plot(cloud[:, x], cloud[:, y], ".", ms=1.5, color=GREY, alpha=0.3)
        for phoneme, target in zip(voice.phonemes, voice.articulatory, strict=True):
            colour = BLUE if is_vowel(phoneme) else INK
            axes.text(target[x], target[y], phoneme, color=colour, ha="center", va="center")
        axes.set(xlabel=voice.articulator_names[x], ylabel=voice.articulator_names[y])
    for axes in grid.flat[len(coils) :]:
        axes.set_axis_off()
    return figure
