"""Whole sessions in which a script plays the experimenter."""

from bci_synth import start_session

FINISH = ("finish",)


def run(out, commands, **options):
    """`commands` lists the arguments of `send` by the frame that they act on."""
    with start_session(**options, paced=False, out=out) as live:
        for command in commands.get(0, ()):
            live.send(*command)
        for frame in live:
            for command in commands.get(frame.index + 1, ()):
                live.send(*command)
    return live.summary
