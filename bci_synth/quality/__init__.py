"""Signal check and acoustic contamination."""
