"""`infhs.fit`: the average of no effects, EP's horseshoe and the sampler's few effects."""
