"""From raw voltages to one row of normalised features every 10 ms."""
