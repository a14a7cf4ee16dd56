"""exp and log, vectorised."""
