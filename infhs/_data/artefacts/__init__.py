"""Data that would give a finding for the wrong reason."""
