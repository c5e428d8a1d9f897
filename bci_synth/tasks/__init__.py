"""What the participant is cued to do, and all that follows from that."""
