"""Reference points, the control rule and the OFL."""
