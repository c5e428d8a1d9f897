"""Files of a lab's own binned features, and the public speech data that come that way."""
