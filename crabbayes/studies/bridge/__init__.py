"""From one model's advice to another's, a difference at a time."""
