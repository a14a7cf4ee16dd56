"""Which features have an effect of their own: a sampler of sparse models, and its credible sets."""
