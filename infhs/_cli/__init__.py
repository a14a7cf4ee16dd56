"""The `infhs` command."""
