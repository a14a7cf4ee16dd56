"""From a posterior to a short list of features."""
