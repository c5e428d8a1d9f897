"""From speech targets to sound."""
