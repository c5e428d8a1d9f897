"""Messages from below name the command line's flags. These are the console's words for them.

Errors, alerts, notes and verdicts all reach the window as text, and sessions store them so, which
is why the wording is changed here and not where they arise. A name in “curly quotes” is that of a
control. tests/bci_synth/console/test_remedies.py fails on any message, phrase or name out of step.
"""

from typing import Any, TypeVar

Told = TypeVar("Told")
_IN_A_FILE = "in a settings file, for “Open settings”"

REMEDIES = {
    # Where the session is saved.
    "Choose another --out.": "Choose another folder under “Save in”.",
    "Choose another disk with --out, or set session.save_raw = false": (
        "Choose another disk under “Save in”, or untick “Keep the raw samples”"
    ),
    "it was run with session.save_raw = false": "“Keep the raw samples” was not ticked",
    # Resuming.
    "then continue with --resume": "then use “Resume a session”",
    "`run --resume` continues it": "“Resume a session” continues it",
    "Give the folder that `bci-synth run` wrote": "Choose the folder that a session was saved in",
    "Go on with --decoder instead": "Choose it under “Decoder” instead",
    # The decoder and the voice.
    "Give the folder that `run` or `calibrate` wrote": "Choose an earlier session or calibration",
    "add --decoder DIR, from an earlier run": "choose an earlier session under “Decoder”",
    "Leave out --decoder": "Empty “Decoder”",
    "Give those sessions or recordings to `bci-synth calibrate` with --profile bedside, and "
    "start from that": "Calibrate them again with a quick “Profile”, and start from that",
    "Add --frozen": "Untick “Go on learning”",
    "Use --gate button or --gate open": "Change “The voice is on”",
    "Leave out --voice, or calibrate anew": "Empty “Voice”, or empty “Decoder” to calibrate anew",
    "--voice chooses another": "The set-up's “Voice” chooses another",
    " --voice changes that.": "",
    "the folder that `bci-synth voice build` wrote": "the folder of a voice that was built",
    "the profile `bedside`": "the bedside “Profile”",
    # Streams and sound.
    "choose another with --audio": "choose another under “Loudspeaker”",
    "`bci-synth devices` lists the others": "the set-up's “Loudspeaker” lists the others",
    "name that with --peer HOST": f"name that under input.lsl_peers {_IN_A_FILE}",
    "Add the amplifier's stream with --lsl": "Tick the amplifier's stream under “Signals”",
    "add it with --lsl NAME": "tick it under “Signals”",
    "If one is a microphone, give --kind": f"A microphone needs [input.kinds] {_IN_A_FILE}:",
    "give --kind NAME=ecog": f"declare it under [input.kinds] {_IN_A_FILE}",
    "See how its channels were taken with `bci-synth info`, and correct that with --kind "
    "NAME=ecog": f"Declare its electrodes under [input.kinds] {_IN_A_FILE}",
    " (see --microphone)": " among the channels",
    "`bci-synth info` lists the channels.": "Check its spelling.",
    " `bci-synth info` lists those that do.": "",
    "The settings exclude": "“Excluded channels” or the settings name",
    # The protocol.
    "protocol.phonemes must name": "Under “Phonemes”, choose",
    "run with --protocol sentences": "it needs a session whose “Kind” is sentences",
    "Give your own with --texts FILE": "Choose your own under “Texts”",
    'set protocol.timing = "highlight"': "choose the highlight under “Timing”",
    "Use --targets mel, or --microphone none": (
        f'Set decoder.targets = "mel" or input.microphone = "none" {_IN_A_FILE}'
    ),
    " `bci-synth latency` measures it.": "",
    "the channels that `bci-synth check` names": "the channels that the signal check names",
    # The evaluation of a session.
    "evaluate with --config settings.toml, which leaves it out": (
        "give its settings.toml, which leaves it out, to “Open settings”"
    ),
}


def in_console_words(told: Told) -> Told:
    """A text, or every text inside a summary, with the console's remedies."""
    reworded: Any = told
    if isinstance(told, str):
        for phrase, remedy in REMEDIES.items():
            reworded = reworded.replace(phrase, remedy)
    elif type(told) is dict:
        reworded = {key: in_console_words(value) for key, value in reworded.items()}
    elif type(told) in (list, tuple):
        reworded = type(reworded)(map(in_console_words, reworded))
    return reworded
