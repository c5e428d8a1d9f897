"""The page that `voice build` writes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import solve_toeplitz

from bci_synth.report.figures import BLUE, GREY, INK, ORANGE, new_figure
from bci_synth.report.page import Level, Report
from bci_synth.synthesis.voice import Voice
from bci_synth.voices.build import VoiceBuild
from bci_synth.voices.say import say_movement, say_phonemes, vocode
from corpora.analysis import mel_cepstral_distortion
from corpora.clock import FRAME_RATE_HZ
from corpora.phonemes import example_word, is_vowel

_EXAMPLES, _EXAMPLE_FRAMES = 2, 8 * FRAME_RATE_HZ
_FORMANT_CEILING_HZ, _POLES = 5000, 12


def write_voice_report(build: VoiceBuild, folder: Path) -> Path:
    voice, mcd_db, skipped = build.voice, build.mcd_db, build.corpus.skipped
    findings = [*build.notes, *([f"Items skipped: {len(skipped)}."] if skipped else [])]
    level: Level = "warning" if findings else "good"
    verdict = (
        f"The voice has {len(voice.phonemes)} phonemes. On held-out items its distortion is "
        f"{mcd_db['mapper']:.2f} dB, against {mcd_db['linear']:.2f} dB for a linear map."
    )
    if mcd_db["mapper"] >= mcd_db["mean"]:
        level = "bad"
    report = Report("Voice", level, verdict, findings, voice.name, simulated=voice.synthetic)

    report.section("Mapper").facts(
        {
            f"MCD of the {name} (dB)": mcd_db[name.split()[0]]
            for name in ("mapper", "linear map", "mean")
        }
        | {"Items learnt from": len(build.trained_on), "Items held out": len(build.held_out)}
    ).text(
        "Mel-cepstral distortion (MCD) is over coefficients 1 to 24, on the held-out items' frames "
        "of speech; lower is better. Both maps are given the positions, their last 50 ms of "
        "movement, and the voicing measured in the audio."
    )
    _add_sounds(report, build)
    if voice.phonemes:
        _add_targets(report, build)
    if skipped:
        report.section("Skipped items").table(["Item", "Why"], list(skipped.items()))
    report.section("Credit").text(voice.credit).text(f"Licence: {voice.licence}")
    return report.write(folder)


def formants_hz(mel: np.ndarray, voice: Voice) -> np.ndarray:
    """F1 and F2 of one frame of MELs, by linear prediction under 5 kHz; NaN if it finds none."""
    ceiling_hz = min(_FORMANT_CEILING_HZ, voice.rate_hz / 2)
    frequencies_hz = np.linspace(0, ceiling_hz, 257)
    delay = np.exp(-2j * np.pi * frequencies_hz / voice.rate_hz)
    log_amplitude = np.polyval(mel[::-1], (delay - voice.alpha) / (1 - voice.alpha * delay)).real
    lags = np.fft.irfft(np.exp(2 * log_amplitude) * (1 + (frequencies_hz / 50) ** 2))
    poles = np.roots(np.r_[1, -solve_toeplitz(lags[:_POLES], lags[1 : _POLES + 1])])
    found_hz = np.angle(poles) * ceiling_hz / np.pi
    bandwidths_hz = -2 * np.log(np.abs(poles)) * ceiling_hz / np.pi
    return np.r_[np.sort(found_hz[(found_hz > 150) & (bandwidths_hz < 500)]), np.nan, np.nan][:2]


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
        mapped = say_movement(voice, item.positions[part], voicing, gain)
        audio = recorded[item.name].audio[: len(mapped)]
        section.text(f"Held-out item {item.name}. {recorded[item.name].text}")
        section.audio("Recorded", audio * mapped.std() / (audio.std() + 1e-12), voice.rate_hz)
        section.audio("From its MELs", vocode(voice, item.mel[part], voicing, gain), voice.rate_hz)
        section.audio("From its coils", mapped, voice.rate_hz)


def _add_targets(report: Report, build: VoiceBuild) -> None:
    voice, targets = build.voice, build.targets
    features = voice.mapper.inputs.of_held(voice.articulatory, voice.voicing)
    held = voice.mapper.predict(features)
    unanchored = replace(voice.mapper, corrections=0 * voice.mapper.corrections).predict(features)
    section = report.section("Targets")
    oral = [i for i, name in enumerate(voice.phonemes) if is_vowel(name) and len(name) == 1]
    if oral:
        names = [voice.phonemes[row] for row in oral]
        own, mapped = (
            np.array([formants_hz(x, voice) for x in mel[oral]]) for mel in (voice.mel, held)
        )
        section.figure(
            "vowel_chart",
            _vowel_chart(names, own, mapped),
            "The oral vowels' formants. The mapper is anchored at each target, so a dot leaves its "
            "ring only where the coils cannot tell two phonemes apart.",
            {"phoneme": names, "corpus_f1_f2_hz": own, "mapper_f1_f2_hz": mapped},
        )
    coordinates = dict(zip(voice.articulator_names, voice.articulatory.T, strict=True))
    section.figure(
        "coil_positions",
        _coil_chart(build),
        "Each phoneme's target, over the positions in the corpus (grey), in mm.",
        {"phoneme": voice.phonemes} | coordinates,
    )
    rows = [
        (
            phoneme,
            example_word(phoneme, voice.language),
            int(targets.counts[row]),
            round(voice.voicing[row], 2),
            np.sqrt(np.mean(targets.position_spread[row] ** 2)),
            mel_cepstral_distortion(targets.mel_spread[row], np.zeros(1)),
            mel_cepstral_distortion(unanchored[row], voice.mel[row]),
        )
        for row, phoneme in enumerate(voice.phonemes)
    ]
    section.table(
        ["Phoneme", "As in", "Count", "Voicing", "Spread (mm)", "Spread (dB)", "Missed by (dB)"],
        rows,
        "Spread is between the instances' midpoints. The last column is how far the mapper "
        "missed the phoneme's MELs before it was anchored there.",
    )


def _vowel_chart(names: list[str], own_hz: np.ndarray, mapped_hz: np.ndarray) -> Figure:
    figure, axes = new_figure(height_in=4.4)
    axes.plot(*own_hz.T[::-1], "o", ms=12, mfc="none", color=ORANGE, label="in the corpus")
    axes.plot(*mapped_hz.T[::-1], "o", ms=5, color=BLUE, label="through the mapper")
    for name, (f1_hz, f2_hz) in zip(names, mapped_hz, strict=True):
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
