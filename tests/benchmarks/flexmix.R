# One start of flexmix: Gaussian, random intercept, K = 3, common slopes and variance.
# Prints the seconds taken and the log-likelihood.
suppressMessages(library(flexmix))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
slopes <- reformulate(grep("^x", names(data), value = TRUE))
set.seed(1)
seconds <- system.time(
  fit <- flexmix(y ~ 1 | unit, data, k = 3, model = FLXMRglmfix(fixed = slopes, varFix = TRUE))
)[["elapsed"]]
cat(seconds, sprintf("%.4f", fit@logLik), "\n")
