"""`infhs finemap`: from summary statistics and a panel to credible sets."""
