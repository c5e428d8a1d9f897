"""What acts on any model's output before it is heard."""
