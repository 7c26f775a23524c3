"""Which pairs are scored, in which chunks, on which threads. It sees only stacks."""
