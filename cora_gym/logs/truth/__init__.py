"""Log -> truth: the distribution of a user's answer, measured, or fitted to the rows and stored."""
