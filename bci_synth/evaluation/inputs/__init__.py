"""From recordings or ready-made features to what is evaluated."""
