"""The Qt windows. They show what the loop tells and send it commands; nothing else."""
