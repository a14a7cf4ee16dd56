"""Predictions by glmnet and susieR, where R has them: Debian's r-cran-glmnet and r-cran-susier."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from joblib import Parallel, cpu_count, delayed

PACKAGES = {"ridge": "glmnet", "elastic net": "glmnet", "lasso": "glmnet", "susieR": "susieR"}
_FAMILIES = {"probit": "binomial"}
_SCRIPT = """
given <- commandArgs(TRUE); method <- given[1]; family <- given[2]
for (file in given[-(1:2)]) {
  set.seed(0)
  v <- readBin(file, "double", file.size(file) / 8)
  train <- seq_len(v[1]); data <- matrix(v[-(1:2)], nrow = v[2])
  outcome <- if (family == "cox") 1:2 else 1
  X <- data[train, -outcome]; new <- data[-train, -outcome]; y <- data[train, outcome]
  if (family == "cox") y <- cbind(time = pmax(y[, 1], 1e-9), status = y[, 2])
  predicted <- suppressWarnings(suppressMessages(if (method == "susieR") {
    predict(susieR::susie(X, y), new)
  } else if (grepl("^[0-9]", method)) {
    fit <- glmnet::cv.glmnet(X, y, family = family, nfolds = 5)
    within <- lapply(as.numeric(strsplit(method, ",")[[1]]), function(k) which(fit$nzero <= k))
    steps <- c(sapply(within, max), sapply(within, function(at) at[which.min(fit$cvm[at])]))
    sapply(fit$lambda[steps], function(s) predict(fit, new, s = s, type = "response"))
  } else {
    alpha <- c(ridge = 0, "elastic net" = 0.5, lasso = 1)[[method]]
    # The default path ends before a ridge's best penalty, where the signal is strong.
    least <- if (alpha == 0) 1e-5 else if (nrow(X) < ncol(X)) 0.01 else 1e-4
    fit <- glmnet::cv.glmnet(X, y, family = family, alpha = alpha, nfolds = 5,
                             lambda.min.ratio = if (family == "cox") 0.01 else least)
    predict(fit, new, s = "lambda.min", type = "response")
  }))
  writeBin(as.numeric(predicted), file)
}
"""


@cache
def has_package(name):
    check = ["Rscript", "-e", f"library({name})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def _in_one_process(method, family, splits):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(k)) for k in range(len(splits))]
        for path, split in zip(paths, splits, strict=True):
            y, X = np.concatenate([split.y, 0 * split.y_test]), np.vstack([split.X, split.X_test])
            np.append([len(split.y), len(y)], np.column_stack([y, X]).T).tofile(path)
        subprocess.run(
            ["Rscript", "-e", _SCRIPT, method, _FAMILIES.get(family, family), *paths], check=True
        )
        return [np.fromfile(path) for path in paths]


def predictions(method, family, splits):
    """For each split's test samples, with five folds. None if it cannot be had."""
    if not has_package(PACKAGES[method]) or (method == "susieR" and family != "gaussian"):
        return None
    return _in_batches(method, family, splits)


def lasso_panels(sizes, family, splits):
    """Each split's predictions (step, size, sample) by glmnet's lasso with at most so many
    features: at the last such step, and at the one that five inner folds choose. They are
    NaN without glmnet."""
    if not has_package("glmnet"):
        return [np.full((2, len(sizes), len(x.y_test)), np.nan) for x in splits]
    found = _in_batches(",".join(map(str, sizes)), family, splits)
    return [x.reshape(2, len(sizes), -1) for x in found]


def _in_batches(method, family, splits):
    size = min(-(-len(splits) // cpu_count()), 40)
    jobs = (
        delayed(_in_one_process)(method, family, splits[k : k + size])
        for k in range(0, len(splits), size)
    )
    return [x for batch in Parallel(-1, prefer="threads")(jobs) for x in batch]


_SUSIE_RSS = """
for (file in commandArgs(TRUE)) {
  v <- readBin(file, "double", file.size(file) / 8)
  p <- v[2]; z <- v[2 + seq_len(p)]; R <- matrix(v[-seq_len(2 + p)], p)
  seconds <- system.time(fit <- suppressWarnings(suppressMessages(tryCatch(
    susieR::susie_rss(z, R, n = v[1]), error = function(e) NULL))), gcFirst = FALSE)[["elapsed"]]
  sets <- vapply(fit$sets$cs, function(s) paste(s - 1, collapse = " "), "")
  writeLines(c(seconds, sets), file)
}
"""


def susie_rss(loci):
    """For each (z, R, n): the seconds on one thread, and the sets. An error gives no sets, and
    so does a machine without susieR."""
    if not has_package("susieR"):
        return [(np.nan, [])] * len(loci)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(k)) for k in range(len(loci))]
        for path, (z, R, n) in zip(paths, loci, strict=True):
            np.concatenate([[n, len(z)], z, R.ravel()]).tofile(path)
        alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(["Rscript", "-e", _SUSIE_RSS, *paths], check=True, env=alone)
        lines = [path.read_text().splitlines() for path in paths]
    return [(float(x[0]), [np.array(line.split(), int) for line in x[1:]]) for x in lines]
