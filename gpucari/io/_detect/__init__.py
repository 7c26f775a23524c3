"""Every guess about a file. From its cells and the options come the plans that fit it."""
