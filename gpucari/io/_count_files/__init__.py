"""Files of a table of counts."""
