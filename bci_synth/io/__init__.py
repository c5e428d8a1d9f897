"""Files, LSL, sessions and the loudspeaker."""
