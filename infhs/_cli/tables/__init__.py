"""Reads the files that the command line is given, in the formats of the field."""
