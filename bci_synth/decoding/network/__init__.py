"""The small recurrent network that knows speech, and how it learns a participant."""
