"""`infhs.fit`: the stack of EP's fit and the spike-and-slab model, as in docs/methods.md."""
