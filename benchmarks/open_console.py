"""Opens the console off screen, starts a session on `bci-synth stream`, and leaves when it ends."""

import os
import sys
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from bci_synth.console.window import Console

if __name__ == "__main__":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    out = Path(sys.argv[1])
    config = out.with_suffix(".toml")
    config.write_text('[input]\nlsl = ["bci-synth"]\n[screen]\nvowel_point = true\n')
    application = QApplication([])
    console = Console(config, out)
    console.show()
    console.setup.start.click()
    watch = QTimer(interval=200)
    watch.timeout.connect(
        lambda: (console.outcome or console.setup.start.isEnabled()) and console.close()
    )
    watch.start()
    sys.exit(application.exec())
