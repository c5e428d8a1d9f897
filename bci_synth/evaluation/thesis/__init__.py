"""The published offline analysis (Roussel 2021, 7.2.5), which stays as it was."""
