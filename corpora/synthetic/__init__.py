"""The built-in voices' corpora: French with EMA by VocalTractLab, and English by Piper."""
