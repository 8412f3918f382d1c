# Rscript studies.R JOB CSV TERMS REPEATS: prints the median seconds and the number to compare.
arguments <- commandArgs(TRUE)
suppressPackageStartupMessages(library(arguments[1], character.only = TRUE))
cohort <- read.csv(arguments[2], stringsAsFactors = TRUE, na.strings = "")
model <- as.formula(paste("y ~", arguments[3]))
if (arguments[1] == "survey") {
  job <- function() {
    design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = cohort, nest = TRUE)
    SE(svyglm(model, design, family = quasibinomial()))[["x"]]
  }
} else {
  cohort$sex <- factor(cohort$sex)
  job <- function() {
    filled <- complete(mice(cohort, m = 20, seed = 1, printFlag = FALSE), "all")
    pool(lapply(filled, function(frame) glm(model, binomial, frame)))$pooled$estimate[2]
  }
}
seconds <- numeric()
for (i in seq_len(as.integer(arguments[4]))) seconds[i] <- system.time(value <- job())[["elapsed"]]
cat(median(seconds), format(value, digits = 15), "\n")
