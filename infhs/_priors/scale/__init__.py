"""The scale prior: its settings, and its piece of each engine."""
