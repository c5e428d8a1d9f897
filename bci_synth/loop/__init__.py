"""The pure pipeline, and the runner that gives it clocks, devices and files."""
