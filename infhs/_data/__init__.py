"""From the caller's arguments to a `Problem`. Every engine starts from `problem.prepare`."""
