"""Questions and answers, detected and classified (Moses 2018, chapters 3 and 4)."""
