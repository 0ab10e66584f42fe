"""What the population predicts for each kind of data, and how likely the data then are."""
