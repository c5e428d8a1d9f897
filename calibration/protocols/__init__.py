"""What the participant is asked to do. Each `protocol.kind` is a module here, with its `TRAITS`."""
