"""The public functions. Each checks its arguments, and hands them to the engine as stacks."""
