# Rscript peers.R JOB CSV TERMS REPEATS: prints the median seconds and the estimate.
suppressPackageStartupMessages(library(survival))
arguments <- commandArgs(TRUE)
cohort <- read.csv(arguments[2], stringsAsFactors = TRUE)
model <- as.formula(paste("Surv(days, event) ~", arguments[3]))
if (arguments[1] == "ate") {
  suppressPackageStartupMessages(library(riskRegression))
  cohort$x <- factor(cohort$x)
  job <- function() {
    fit <- coxph(model, cohort, x = TRUE)
    fit$call$formula <- model
    ate(fit, "x", data = cohort, times = c(1000, 2000), verbose = FALSE)$diffRisk$estimate[1]
  }
} else {
  job <- function() summary(coxph(model, cohort))$coefficients["x", "coef"]
}
seconds <- numeric()
for (i in seq_len(as.integer(arguments[4]))) seconds[i] <- system.time(estimate <- job())[["elapsed"]]
cat(median(seconds), format(estimate, digits = 15), "\n")
