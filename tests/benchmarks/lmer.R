# Times lme4's maximum-likelihood fit of a random intercept. Prints seconds and the log-likelihood.
suppressMessages(library(lme4))
panel <- read.csv(commandArgs(trailingOnly = TRUE)[1])
formula <- reformulate(c(grep("^x", names(panel), value = TRUE), "(1 | unit)"), "y")
fit <- lmer(formula, panel, REML = FALSE)
times <- replicate(7, system.time(vcov(lmer(formula, panel, REML = FALSE)))[["elapsed"]])
cat(median(times), format(as.numeric(logLik(fit)), digits = 12), "\n")
