"""Arrays, wording and checks of settings, which know nothing of experiments."""
