"""Co-data: how it is read, matched to the features and coded."""
