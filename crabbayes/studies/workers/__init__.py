"""Many fits, on local cores or on a cluster."""
