# Times nlme's fit of a random intercept, with AR(1) errors and a nugget. Prints seconds and the
# log-likelihood.
suppressMessages(library(nlme))
panel <- read.csv(commandArgs(trailingOnly = TRUE)[1])
formula <- reformulate(grep("^x", names(panel), value = TRUE), "y")
errors <- corExp(form = ~ wave | unit, nugget = TRUE)
time <- system.time(fit <- lme(formula, panel, random = ~ 1 | unit, correlation = errors, method = "ML"))
cat(time[["elapsed"]], format(as.numeric(logLik(fit)), digits = 12), "\n")
