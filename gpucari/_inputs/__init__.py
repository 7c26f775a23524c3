"""User objects -> stacks of integer codes, and the checks of the other arguments."""
