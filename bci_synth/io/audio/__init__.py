"""The way from the vocoder to the loudspeaker."""
