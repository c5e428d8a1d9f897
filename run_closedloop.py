"""`python run_closedloop.py ARGS` is `bci-synth run ARGS`."""

import sys

from bci_synth.cli.main import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
