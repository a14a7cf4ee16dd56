"""Threads, memory, files, checks and messages. Nothing here knows of the model."""
