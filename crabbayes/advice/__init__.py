"""This year: the OFL, the ABC and the stock's status."""
