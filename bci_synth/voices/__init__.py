"""Building voices, trying them out and reporting on them."""
