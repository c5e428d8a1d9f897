"""The experimenter's page during a session."""
