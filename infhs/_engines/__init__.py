"""The ways to fit a model, and above them their average and shared co-data."""
