"""The page that follows a session."""
