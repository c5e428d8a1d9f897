"""What a run leaves on disk: writing, reading and export."""
