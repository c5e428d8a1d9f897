from .sources.recording import Recording as Recording
