"""The public functions. Each turns its arguments into stacks, once, and hands them on."""
