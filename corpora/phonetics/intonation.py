"""Which texts end on a rise."""

import re

# In English, a question that starts with one of these falls, as a statement does.
_ASKING_WORDS = {"what", "where", "when", "why", "who", "whom", "whose", "which", "how"}


def rises(text: str) -> bool:
    """Whether its last sentence is a question that a speaker would mark by a rising pitch."""
    question = re.search(r"([^\W\d_]+)[^.!?]*\?[\s\"'»”)]*$", text)
    return bool(question and question[1].lower() not in _ASKING_WORDS)
