"""Many searches at once: of several responses, or along several variables."""
