"""Many fits at once, on local cores or a cluster."""
