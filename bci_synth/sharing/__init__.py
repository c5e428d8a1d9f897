"""A session as a file for others, whole or without what tells who the participant is."""
