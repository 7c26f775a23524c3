"""The formulas, their catalogue, and requests for them."""
