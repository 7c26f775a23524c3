"""A table as the fits need it: checked, with its missing cells, and in batches."""
