"""What the engines return: plain data, and what can be read off it."""
