"""`bci-synth console`."""

import os
import signal
import sys

import typer

from bci_synth.cli.options import (
    ConfigArgument,
    ModelOption,
    OutOption,
    SynthesiserOption,
    settings_changes,
)
from corpora.errors import InputError
from corpora.extras import import_extra


def console(
    config: ConfigArgument = None,
    model: ModelOption = None,
    synthesiser: SynthesiserOption = None,
    out: OutOption = None,
) -> None:
    """Open the experimenter's console and the participant's screen."""
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, displays)):
        raise InputError("The console needs a display. Without one, use `bci-synth run`.")
    import_extra("PySide6.QtWidgets", "console")
    import_extra("pyqtgraph", "console")
    from bci_synth.console.window import open_console
    from bci_synth.settings_layers import dotted

    named = settings_changes(None, {"decoder.model": model, "audio.synthesiser": synthesiser})
    # Qt would swallow Ctrl-C. Dying is safe: the loop notices, mutes, and closes its session.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise typer.Exit(open_console(config, out, dotted(named)))
