"""The work behind the windows. Nothing here imports Qt."""
