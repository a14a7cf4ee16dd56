"""Fine-mapping: the spike-and-slab model, from z-scores and the correlations between variants."""
