from .example import write_example as write_example
from .formants.study import decode_formants as decode_formants
from .phonemes.study import decode_phonemes as decode_phonemes
from .reconstruct.study import reconstruct_speech as reconstruct_speech
from .result import StudyResult as StudyResult
from .spikes.study import analyse_spikes as analyse_spikes
from .utterances.live import follow_utterances as follow_utterances
from .utterances.study import classify_utterances as classify_utterances
