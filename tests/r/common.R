# Shared by the scripts here. Each is run from tests/ and writes the JSON file of its own name.
suppressPackageStartupMessages({
  library(survival)
  library(sandwich)
})
load_data <- function(name) read.csv(sprintf("data/%s.csv", name))
tight <- glm.control(epsilon = 1e-15, maxit = 500)
tight_cox <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100)
store <- function(results, name, packages) {
  versions <- sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE)
  results$versions <- c(list(R = as.character(getRversion())), versions)
  jsonlite::write_json(results, sprintf("r/%s.json", name), digits = I(12), auto_unbox = TRUE, na = "string")
}
