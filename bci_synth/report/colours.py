"""Okabe and Ito's colours, which readers with colour blindness can tell apart."""

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY, INK = "#cc79a7", "#56b4e9", "#9aa5b1", "#1f2933"
