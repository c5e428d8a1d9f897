"""Describes the installed bci-synth as its users see it.

Run at a release, `python -m tests.release.record FOLDER` writes the samples that guard it.
"""

import contextlib
import importlib
import inspect
import json
import shutil
import sys
import tempfile
from enum import EnumType
from importlib import metadata
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import typer
from llvmlite import binding

import bci_synth
from bci_synth.cli.main import app
from bci_synth.core.choices import ProfileName
from calibration import Trial

PACKAGES = ("bci_synth", "bci_synth.studies", "calibration", "corpora")
TINY = {
    "simulator": {"ecog_channels": 4, "ecog_rate_hz": 400, "micro_channels": 0, "tuning": 6},
    "protocol": {
        "phonemes": ["a", "i"],
        "repetitions": 4,
        "baseline_s": 0.5,
        "cue_s": 0.1,
        "trial_s": 1.2,
        "rest_s": 1.0,
        "beat_s": 1.1,
        "sequence_length": 2,
    },
    "monitor": {"contamination": "off"},
    "audio": {"device": "none"},
}
TEXTS = ["tea", "not", "neat", "sauce"]
WORDS = TINY | {
    "simulator": TINY["simulator"] | {"tuned_share": 1},
    "features": {"bands_hz": [[60, 180]], "low_pass_hz": None, "find_bad_channels": False},
    "protocol": {
        "kind": "words",
        "texts": TEXTS,
        "repetitions": 2,
        "baseline_s": 0.5,
        "cue_s": 0,
        "rest_s": 0.6,
        "tempo": 2,
    },
}
# Each is cut short, so that there is something to resume.
CUT_SHORT = {"session": {"duration_s": 8.5}}
SESSIONS = {
    "ridge-closed-loop": TINY | CUT_SHORT,
    "bedside-closed-loop": TINY | CUT_SHORT | {"profile": "bedside"},
    "text": WORDS | {"session": {"duration_s": 11.5}},
}
SMALL_VOICE = Path(__file__).resolve().parents[1] / "samples" / "voice_v2"


def parameters(function):
    """Each parameter's name, how it may be passed, and its default if that is a plain value."""
    listed = []
    for name, parameter in inspect.signature(function).parameters.items():
        plain = isinstance(parameter.default, str | int | float | tuple | None)
        default = repr(parameter.default) if plain else "..."
        listed.append(
            [name, parameter.kind.name, None if parameter.default is parameter.empty else default]
        )
    return listed


def public_names():
    """The parameters of every exported name, and of its class's own public methods."""
    names = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            names[f"{package}.{name}"] = [] if is_error else parameters(value)
            for base in value.__mro__ if inspect.isclass(value) else ():
                if not base.__module__.startswith(PACKAGES):
                    continue
                for attribute, member in vars(base).items():
                    if inspect.isfunction(member) and not attribute.startswith("_"):
                        names[f"{package}.{name}.{attribute}"] = parameters(member)
                    elif isinstance(member, property) and not attribute.startswith("_"):
                        names[f"{package}.{name}.{attribute}"] = []
    return names


def choices(hint):
    if isinstance(hint, EnumType):
        return [member.value for member in hint]
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for inner in get_args(hint) for choice in choices(inner)]


def commands(group=None, prefix=""):
    """Every command's flags and arguments, each with its choices and whether it is required."""
    listed = {}
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            listed |= commands(command, f"{prefix}{name} ")
            continue
        hints = get_type_hints(command.callback)
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        listed[prefix + name] = {
            flag: {"choices": choices(hints[p.name]), "required": p.required}
            for p in command.params
            for flag in (
                [f"argument {arguments.index(p)}"] if p in arguments else p.opts + p.secondary_opts
            )
        }
    return listed


def profile(name):
    settings = bci_synth.load_settings(changes={"profile": name})
    return settings.model_dump(mode="json", exclude={"format_version"})


def keys(summary):
    """A summary's keys, two levels deep. Those inside `settings_from` depend on the input."""
    nested = [(k, v) for k, v in summary.items() if isinstance(v, dict) and k != "settings_from"]
    return sorted([*summary, *(f"{key}.{inner}" for key, value in nested for inner in value)])


def summaries(session, folder):
    """The keys of each command's summary.json, starting from a session's decoder."""
    trials = [Trial(1 + 3.5 * k, 3, phoneme) for k, phoneme in enumerate("aiiaaiia")]
    simulator = bci_synth.load_settings(changes=TINY).simulator
    sound = np.random.default_rng(0).normal(0, 0.05, 30 * 4000)
    recording = bci_synth.simulate_recording(trials, simulator, sound=sound, sound_rate_hz=4000)
    bci_synth.run_session(None, TINY, decoder=session, paced=False, out=folder / "run")
    bci_synth.replay_session(session, out=folder / "replay")
    bci_synth.calibrate_decoder(recording, out=folder / "calibrate")
    for command, arguments in {
        "info": [],
        "check": [],
        "evaluate": ["--permutations", "20", "--set", "protocol.margins_s=[0.3, 0]"],
    }.items():
        arguments = [command, str(folder / "run"), *arguments, "--out", str(folder / command)]
        app(arguments, standalone_mode=False)
    return summary_keys(folder)


def text_summaries(session, folder):
    """The same for trials of text."""
    trials = [Trial(1 + 2 * k, 1.2, text=text) for k, text in enumerate(2 * TEXTS)]
    simulator = bci_synth.load_settings(changes=WORDS).simulator
    recording = bci_synth.simulate_recording(trials, simulator)
    changes = {"voice": session / "voice", "features": WORDS["features"]}
    brief = WORDS | {"session": {"duration_s": 1}}
    bci_synth.run_session(None, brief, decoder=session, paced=False, out=folder / "run text")
    bci_synth.calibrate_decoder(recording, changes=changes, out=folder / "calibrate text")
    bci_synth.evaluate_decoding(
        recording, changes=changes, folds=2, listener=None, out=folder / "evaluate text"
    )
    app(["sessions", str(session), "--out", str(folder / "sessions")], standalone_mode=False)
    return summary_keys(folder)


def summary_keys(folder):
    return {
        path.parent.name: keys(json.loads(path.read_text(encoding="utf-8")))
        for path in sorted(folder.glob("*/summary.json"))
    }


def arithmetic():
    """What decides the last bit of a replay."""
    versions = [metadata.version(library) for library in ("numpy", "scipy", "numba")]
    return [binding.get_host_cpu_name(), *versions]


class Counts:
    """A lab's own source, with spike counts in bins of 20 ms that follow the cue."""

    simulated = True
    streams = (bci_synth.StreamInfo("counts", 50, tuple("ABCD"), ("binned",) * 4),)

    def __init__(self):
        self.phoneme, self._random = None, np.random.default_rng(0)

    def read(self):
        means = {"a": [9, 1, 9, 1], "i": [1, 9, 1, 9], None: [1, 1, 1, 1]}[self.phoneme]
        return {"counts": self._random.poisson(means)[None]}


def record_a_labs_own(out):
    """Binned features from a script go through an ONNX network, and the switch is off a while."""
    from tests.bci_synth.loop.test_onnx import write_network

    voice, source = bci_synth.load_voice(), Counts()
    a, i = (np.r_[voice.articulatory[voice.index(phoneme)], 1] for phoneme in "ai")
    own = write_network("network.onnx", np.outer([1, -1, 1, -1], a - i) / 8, (a + i) / 2, 0.9)
    changes = TINY | CUT_SHORT | own
    with bci_synth.start_session(None, changes, source=source, paced=False, out=out) as live:
        for frame in live:
            source.phoneme = frame.cue.phoneme if frame.cue.phase == "speak" else None
            if frame.index in (450, 520):
                live.send("switch")


def record(target):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(SMALL_VOICE, "voice")
        for name, changes in SESSIONS.items():
            voice = {"voice": "voice"} if "texts" in changes["protocol"] else {}
            bci_synth.run_session(None, changes | voice, paced=False, out=f"sessions/{name}")
        record_a_labs_own("sessions/own")
        for report in Path("sessions").glob("*/report.html"):
            report.unlink()  # it names the scratch folder
        interface = {
            "names": public_names(),
            "commands": commands(),
            "profiles": {name: profile(name) for name in get_args(ProfileName)},
            "summaries": summaries(Path("sessions/ridge-closed-loop"), Path("summaries"))
            | text_summaries(Path("sessions/text"), Path("summaries of text")),
            "arithmetic": arithmetic(),
        }
        shutil.make_archive(str(target / "sessions"), "xztar", "sessions")
    text = json.dumps(interface, ensure_ascii=False).replace('], "', '],\n"')
    (target / "interface.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
