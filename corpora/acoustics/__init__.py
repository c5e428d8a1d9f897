"""From sound to frames of MELs, voicing, pitch and loudness."""
