"""What is told of stored sessions: a run's report, and the list of a week's sessions."""
