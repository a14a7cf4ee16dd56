"""Busatto and van de Wiel's prior: its settings, and its piece of each engine."""
