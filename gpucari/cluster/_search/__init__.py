"""Where EM starts from: initialisations, splits and merges, and the walk among sizes."""
