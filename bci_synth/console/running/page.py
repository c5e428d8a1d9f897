"""During the session: the controls, and what the loop is doing."""

import textwrap

import numpy as np
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QBoxLayout, QListWidget, QListWidgetItem, QWidget

from bci_synth.console.backend.messages import Began, Exposure, Status
from bci_synth.console.participant.spellings import spelling_of
from bci_synth.console.running.channel_view import ChannelView
from bci_synth.console.running.charts import Confusions, Mouth, Portrait, Spectrogram, VowelChart
from bci_synth.console.running.controls import Controls, Send
from bci_synth.console.running.speech_views import LastTrials, PitchChart
from bci_synth.console.widgets import column, label, panel, row, unfocused
from bci_synth.core.wording import clock, quoted
from bci_synth.report.colours import INK, RED
from bci_synth.tasks.choice import task_of
from calibration.protocols.base import Cue
from calibration.response import response_ms
from calibration.score import TrialResult, confusions, describe_live_score, second_half
from calibration.trials import FRAME_RATE_HZ, Trial

_PHASES = {
    "baseline": "Measuring the baseline",
    "cue": "Ready for",
    "speak": "Speaking",
    "rest": "Rest",
    "paused": "Paused",
    "done": "Saving the session...",
}
_MOST_ASKED = 6  # of a sequence's phonemes, in the heading


class RunPage(QWidget):
    def __init__(self, began: Began, portrait: Portrait, send: Send) -> None:
        super().__init__()
        self._began, self._portrait = began, portrait
        self._results: dict[Trial, TrialResult] = {}
        self._cue = Cue(0, "baseline")
        self._is_private, self._time_s = False, 0.0
        self.controls = Controls(began, send)
        self.channels = ChannelView(began, send)
        self.phase, self.progress = label(style="cue"), label(style="figure")
        self.score, self._timing = label(style="figure"), label()
        self.log = unfocused(QListWidget(), "log")
        self.log.setWordWrap(True)
        self.log.setMinimumHeight(60)
        self._mouth = Mouth(portrait)
        self._vowels = VowelChart(portrait, began.settings.protocol.phonemes)
        self._spectrogram = Spectrogram(portrait.voice.rate_hz)
        self._confusions = Confusions()
        self._pitch, self.last_trials = PitchChart(portrait.voice.f0_hz), LastTrials()
        self._task = task_of(began.settings)

        simulated = label("Simulated data" if began.simulated else "", "alert")
        header = row(self.phase, None, self.progress, simulated, self._timing)
        header.setSpacing(18)
        body = row(self.controls)
        body.addLayout(self._lay_out_panels(), 1)
        self.setLayout(column(header, body))
        protocol = began.settings.protocol
        if protocol.traits.cued and protocol.cues == "markers":
            self.add_line(0, "The marker stream dictates the trials, so nothing is cued here.")
        if not protocol.traits.cued and protocol.gate == "button":
            self.add_line(0, "The voice is on while the button, or the space bar, is held down.")
        self._show_results()

    def _lay_out_panels(self) -> QBoxLayout:
        """Three rows, of the panels that this kind of session has something to show in."""
        settings, portrait = self._began.settings, self._portrait
        top, bottom = row(), row()
        if portrait.voice.has_articulation:
            estimated = ", estimated" if portrait.space.kind == "mel" else ""
            target = ", target (orange)" if self._task.knows_targets(settings.protocol) else ""
            top.addWidget(panel(f"Mouth: decoded (blue{estimated}){target}", self._mouth), 4)
        if settings.protocol.traits.feedback:
            heard = panel("What the participant hears, last 5 s", self._spectrogram)
            (bottom if portrait.voice.has_articulation else top).addWidget(heard, 4)
        if portrait.space.has_prosody:
            top.addWidget(panel("Pitch, last 5 s", self._pitch), 3)
        else:
            top.addWidget(panel("Vowel chart, decoder alone", self._vowels), 3)
        if settings.protocol.traits.cued:
            details = self._confusions if self._task.most_in_matrix else self.last_trials
            top.addWidget(panel("Unassisted score", self.score, details), 3)
        bottom.addWidget(panel("Warnings and notes", self.log), 6)
        channels = panel("Channels: blue is low, orange is high, x is left out", self.channels)
        rows = column(top, channels, bottom)
        for index, height in enumerate((5, 3, 2)):
            rows.setStretch(index, height)
        return rows

    def show_cue(self, cue: Cue) -> None:
        self._cue = cue
        shown = cue.sequence if cue.phase == "cue" else cue.sequence[cue.beat : cue.beat + 1]
        asked = (
            [quoted(None, textwrap.shorten(cue.text, 32))]
            if cue.text
            else [quoted(p, None) for p in shown]
        )
        if cue.phoneme and len(shown) == 1:  # as the participant reads it, to talk with them
            letters = spelling_of(cue.phoneme, self._began.settings.screen.language).letters
            asked += [f"({letters})"] * (letters != cue.phoneme)
        if len(asked) > _MOST_ASKED:
            asked[_MOST_ASKED:] = ["..."]
        free = cue.phase == "rest" and not self._began.settings.protocol.traits.cued
        self.phase.setText("Listening" if free else " ".join([_PHASES[cue.phase], *asked]))
        if self._is_private and cue.phase != "done":
            self.phase.setText("Switched off by the participant")
        if cue.phase == "cue":
            self.controls.next.setCurrentIndex(-1)

    def show_exposure(self, exposure: Exposure) -> None:
        self.controls.show_exposure(exposure)
        if exposure.private != self._is_private:
            self._is_private = exposure.private
            state = "off" if exposure.private else "on"
            self.add_line(self._time_s, f"The participant switched {state}.")
            self.show_cue(self._cue)

    def show_status(self, status: Status) -> None:
        self._time_s = status.frame / FRAME_RATE_HZ
        self.controls.show_status(status)
        self.channels.show_status(status)
        if self._is_private:
            self.channels.clear()
        self._mouth.show_points(status.decoded, status.target)
        if (space := self._portrait.space).has_prosody:
            voiced = status.heard[:, space.voicing] > 0.3
            self._pitch.add(np.where(voiced, space.pitch_hz(status.heard), np.nan))
        else:
            self._vowels.show_point(self._portrait.formants_hz(status.decoded), self._cue.phoneme)
        self._spectrogram.add(status.sound)
        sound = "No loudspeaker"
        if not self._began.settings.protocol.traits.feedback:
            sound = "Open loop: no sound"
        elif status.latency_ms is not None:
            window_ms = 1000 * self._began.window_delay_s
            sound = f"Latency {status.latency_ms:.0f} ms (+ {window_ms:.0f} ms window)"
            sound += f"   Underruns {status.underruns}"
        elapsed = clock(self._time_s)
        self._timing.setText(f"{sound}   Compute {status.compute_ms or 0:.1f} ms   {elapsed}")

    def add_result(self, result: TrialResult) -> None:
        before, self._results[result.trial] = self._results.get(result.trial), result
        if result.problem and not (before and before.problem == result.problem):
            asked = quoted(result.trial.phoneme, result.trial.text)
            self.add_line(result.trial.onset_s, f"Trial {asked}: {result.problem}.")
        self._show_results()

    def add_line(self, time_s: float, text: str, alert: bool = False) -> None:
        item = QListWidgetItem(f"{clock(time_s)}  {text}")
        item.setForeground(QColor(RED if alert else INK))
        self.log.insertItem(0, item)

    def _show_results(self) -> None:
        results, planned = list(self._results.values()), self._began.planned_trials
        done = sum(result.counts for result in results)
        progress = f"{done} of {planned} trials done" if planned else f"{done} trials done"
        free = not self._began.settings.protocol.traits.cued
        self.progress.setText("Free speech" if free else progress)
        scored = second_half(results)
        score = describe_live_score(results).replace(" (", "\n(") or "None yet"
        if (after_ms := response_ms(scored)) is not None:
            score += f"\n{after_ms:.0f} ms after a cue"
        self.score.setText(score)
        if not self._task.most_in_matrix:
            self.last_trials.show_results(results)
            return
        cued = [result.trial.phoneme for result in results]
        protocol = self._began.settings.protocol
        planned_phonemes = protocol.phonemes if protocol.cues == "schedule" or not cued else ()
        phonemes = dict.fromkeys([*planned_phonemes, *cued])
        self._confusions.show_table(list(phonemes), confusions(scored))
