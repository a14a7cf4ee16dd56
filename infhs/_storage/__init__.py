"""Feature matrices that are not arrays in memory: packed genotypes, and blocks on a cluster."""
