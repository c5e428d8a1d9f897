"""A listening test: pages made from sessions, and the scores of what listeners answered."""
