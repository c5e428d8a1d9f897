"""The types that every part shares: streams, recordings, frames and events."""
