# Times a mixed model, and five quantile regressions with errors clustered on the unit. Prints the
# seconds of each. The errors come from quantreg's wild gradient bootstrap, with 200 replicates.
suppressMessages({
  library(lme4)
  library(quantreg)
})
panel <- read.csv(commandArgs(trailingOnly = TRUE)[1])
terms <- grep("^x", names(panel), value = TRUE)
mixed <- system.time(vcov(lmer(reformulate(c(terms, "(1 | unit)"), "y"), panel)))
quantiles <- system.time(suppressWarnings(for (tau in c(0.1, 0.25, 0.5, 0.75, 0.9)) {
  fit <- rq(reformulate(terms, "y"), tau, panel, method = "fn")
  summary(fit, se = "boot", cluster = panel$unit, R = 200)
}))
cat(mixed[["elapsed"]], quantiles[["elapsed"]], "\n")
