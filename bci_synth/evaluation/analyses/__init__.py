"""How each kind of input is decoded in a fold: trials, texts or a track."""
