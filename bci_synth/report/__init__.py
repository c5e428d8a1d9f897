"""What every HTML report shares: the page, the figure style and the channel map."""
