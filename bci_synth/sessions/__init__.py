"""What a run leaves on disk: writing, reading, replay and export."""
