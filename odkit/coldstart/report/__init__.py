"""The results of a cold start, and their charts."""
