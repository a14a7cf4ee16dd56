"""Fits simulated data, and compares what it found with the truth. `make demo` runs it."""

import numpy as np

import infhs

data = infhs.datasets.simulate(100, 1000, scheme="G3", n_test=500, seed=0)
print("100 samples and 1,000 features, of which 30 matter.")
print("The co-data marks a group of 30 features that holds 20 of those.\n")

result = infhs.fit(data.X, data.y, data.codata)
print(result.summary(), end="\n\n")

fits = {
    "the paper's variational Bayes": infhs.fit_vb(data.X, data.y, data.codata),
    "infhs.fit without co-data": infhs.fit(data.X, data.y),
    "infhs.fit with co-data": result,
}
for name, fit in fits.items():
    r2 = 1 - np.mean((data.y_test - fit.predict(data.X_test)) ** 2) / data.y_test.var()
    found = np.isin(fit.ranking()[:30], data.support).sum()
    print(f"{name:30} test R2 {r2:.2f}, with {found} true signals in its top 30")
