"""Turning users' objects into stacks of integer codes, and checking the other arguments."""
