"""The passes over X and over the co-data, and small triangular algebra."""
