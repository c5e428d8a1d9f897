from .trials import Trial as Trial
