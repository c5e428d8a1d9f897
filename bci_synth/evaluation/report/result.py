"""What the decoding of known targets shows, and the settings that it recommends."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bci_synth.evaluation.inputs.request import PHONEME_TARGETS, UNCHECKED, Inputs
from bci_synth.evaluation.inputs.session_settings import as_toml, voice_setting
from bci_synth.evaluation.report.listening import Distortion, Listening, distortion, listen
from bci_synth.evaluation.validation.comparison import Comparison, TestedScore
from bci_synth.evaluation.validation.cross_validation import Validated
from bci_synth.evaluation.validation.metrics import correlation, mean_score
from bci_synth.evaluation.validation.session_scores import SessionScore
from bci_synth.quality.finding import Contamination
from bci_synth.settings import Band, Settings
from bci_synth.settings_layers import merge
from calibration.cue_order import count_orders
from calibration.verdict import SIGNIFICANCE, Verdict, judge


@dataclass(frozen=True, eq=False)
class TargetResult:
    """Of held trials or a track, whose targets are known in every frame."""

    inputs: Inputs
    settings: Settings
    given: Mapping[str, Any]  # the settings that the user wrote, or a session brought
    validated: Validated[Comparison]

    @property
    def method(self) -> str:
        return self.validated.analysis.method

    @property
    def comparison(self) -> Comparison:
        return self.validated.held_out

    @cached_property
    def sessions(self) -> list[SessionScore]:
        return self.validated.analysis.score_sessions(self.comparison, leak=self.shows == "leak")

    @property
    def tested(self) -> TestedScore:
        """The score whose p-value decides: the loop's own accuracy, or else r."""
        r, accuracy = self.comparison.headline
        return accuracy if accuracy and self.method == "causal" else r

    @property
    def p_value(self) -> float:
        return self.comparison.p_value or self.tested.p_value

    @property
    def is_significant(self) -> bool:
        return self.p_value < SIGNIFICANCE

    @property
    def is_contaminated(self) -> bool:
        return bool(self.inputs.check and self.inputs.check.is_contaminated)

    @cached_property
    def shows(self) -> Verdict:
        """A leak that the settings leave out altogether does not overrule the score."""
        trials = self.inputs.trials
        is_placed = all(leak.exclude_frequencies for leak in self._leaks)
        return judge(
            self.p_value,
            orders=count_orders(trials.labels, trials.stretches) if trials else math.inf,
            runs=bool(trials and trials.in_runs),
            leak=self.is_contaminated and bool(self.leaks_left_in or not is_placed),
        )

    @cached_property
    def distortions(self) -> dict[str, Distortion | None]:
        return {each.kind: distortion(self.inputs, each) for each in self.comparison.outcomes}

    @cached_property
    def listening(self) -> Listening | None:
        return listen(self.inputs, self.comparison.main_outcome)

    @cached_property
    def r_in_speech(self) -> float | None:
        """Of speech MELs without the silences, which are far easier to tell from speech."""
        outcome = self.comparison.main_outcome
        rows = np.isin(outcome.frames, self.inputs.speaking)
        if outcome.kind != "speech" or rows.sum() < 2:
            return None
        return float(mean_score(correlation(outcome.decoded[rows], outcome.truth[rows])))

    @cached_property
    def leaks_left_in(self) -> dict[str, list[Band]]:
        """For each contaminated channel that the settings let through, what they should exclude."""
        features, left_in = self.settings.features, dict[str, list[Band]]()
        excluded = (x for leak in self._leaks for x in leak.exclude_frequencies.items())
        for channel, ranges in excluded:
            out = () if self.method == "thesis" else features.exclude_frequencies.get(channel, ())
            is_covered = all(any(a <= low and high <= b for a, b in out) for low, high in ranges)
            if not is_covered and channel not in features.exclude_channels:
                left_in[channel] = sorted({*out, *ranges, *left_in.get(channel, ())})
        return left_in

    def settings_toml(self) -> str | None:
        """The user's settings, with what the winner changes. None if the loop cannot run it."""
        if self.method == "thesis" or self.inputs.check is None:
            return None
        winner, decoder = self.comparison.winner, self.settings.decoder
        changes: dict[str, dict[str, Any]] = {
            "features": dict(winner.bands.settings),
            "decoder": {},
        }
        if winner.model != decoder.model:
            changes["decoder"]["model"] = winner.model
        if winner.lags != decoder.lags:
            changes["decoder"] |= {"lags": winner.lags, "lag_s": winner.lag_s}
        if winner.targets in PHONEME_TARGETS and winner.targets != decoder.targets:
            changes["decoder"]["targets"] = winner.targets
        if self.leaks_left_in:
            changes["features"]["exclude_frequencies"] = self.leaks_left_in
        if kinds := {name: k for check in self.inputs.checks for name, k in check.kinds.items()}:
            changes["input"] = {"kinds": kinds}
        given = _as_validated(self.given, self.settings.model_dump(mode="json", exclude_none=True))
        table = merge(given, {name: part for name, part in changes.items() if part})
        if self.settings.voice:
            table["voice"] = voice_setting(self.settings.voice)
        heading = "# The best settings" + (" on simulated data" if self.inputs.simulated else "")
        heading += "." if self.is_significant else ", though they did no better than chance."
        return f"{heading}\n" + (as_toml(table) or "# They are the defaults.\n")

    def notes(self) -> list[str]:
        inputs, check = self.inputs, self.inputs.check
        notes = [*inputs.notes, *(inputs.trials.notes if inputs.trials else ())]
        if check is None:
            return [*notes, UNCHECKED]
        untested = [each for each in inputs.checks if not each.contamination]
        if not check.contamination:
            return [*notes, check.why_untested]
        return [*notes, *(f"{each.recording.name}: {each.why_untested}" for each in untested)]

    @property
    def _leaks(self) -> list[Contamination]:
        checks = self.inputs.checks
        results = (check.contamination.result for check in checks if check.contamination)
        return [result for result in results if result.found]


def _as_validated(given: Mapping[str, Any], valid: Mapping[str, Any]) -> dict[str, Any]:
    """The valid values of the names given. From Python come None and others that TOML lacks."""
    return {
        name: _as_validated(value, valid[name]) if isinstance(value, Mapping) else valid[name]
        for name, value in given.items()
        if name in valid
    }
