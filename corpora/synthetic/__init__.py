"""A synthetic French corpus of EMA and audio, spoken by VocalTractLab, in BY2014's layout."""
