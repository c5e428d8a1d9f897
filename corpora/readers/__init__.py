"""The files of a corpus: sound, coil positions, labels and transcriptions."""
