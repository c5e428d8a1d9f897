"""`python -m bci_synth` is `bci-synth`."""

from bci_synth.cli.main import main

if __name__ == "__main__":
    main()
