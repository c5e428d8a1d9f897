from .trial_table import read_trials as read_trials
from .trials import Trial as Trial
