source("r/common.R")
nhefs <- read.csv("../epimodels/datasets/nhefs.csv")
nhefs$heaped <- pmax(nhefs$wt71 - 60, 0)
cases <- list(
  list("wt71", 3, 1629), list("wt71", 4, 1629), list("age", 5, 1629), list("wt71", 7, 1629),
  list("wt71", 4, 80), list("heaped", 4, 1629), list("smokeintensity", 4, 1629)
)
out <- list(cases = lapply(cases, function(case) {
  data <- nhefs[seq_len(case[[3]]), ]
  basis <- Hmisc::rcspline.eval(data[[case[[1]]]], nk = case[[2]], inclx = TRUE)
  fit <- glm(data$death ~ basis, binomial, control = tight)
  list(column = case[[1]], knots = case[[2]], rows = case[[3]], coef = unname(coef(fit)), vcov = unname(vcov(fit)))
}))
store(out, "splines", "Hmisc")
