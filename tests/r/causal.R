# Weighting, double robustness and mediation. Standard errors come from the effect on the whole
# analysis of each person's weight, so that every model is refitted and no derivative is shared.
source("r/common.R")
d <- load_data("cohort")[1:150, ]
out <- list()

fitted_to <- function(formula, w) {
  d$w <- w
  glm(formula, quasibinomial, d, weights = w, control = tight)
}
chance <- function(fit, ...) predict(fit, transform(d, ...), type = "response")
with_error <- function(analysis, step = 1e-4) {
  ones <- rep(1, nrow(d))
  moved <- function(i, by) analysis(replace(ones, i, 1 + by))
  effects <- sapply(seq_along(ones), function(i) (moved(i, step) - moved(i, -step)) / (2 * step))
  unname(cbind(analysis(ones), sqrt(rowSums(rbind(effects)^2))))
}

out$ipw <- with_error(function(w) {
  p <- fitted(fitted_to(a ~ z + b, w))
  weighted.mean(d$y, w * d$a / p) - weighted.mean(d$y, w * (1 - d$a) / (1 - p))
})
out$aipw <- with_error(function(w) {
  p <- fitted(fitted_to(a ~ z + b, w))
  outcome <- fitted_to(y ~ a + z, w)
  with <- chance(outcome, a = 1)
  without <- chance(outcome, a = 0)
  weighted.mean(with + d$a * (d$y - with) / p - without - (1 - d$a) * (d$y - without) / (1 - p), w)
})
out$mediation <- with_error(function(w) {
  outcome <- fitted_to(y ~ a * b + z, w)
  mediator <- fitted_to(b ~ a + z, w)
  risk <- function(exposure, mediator_as_if) {
    p <- predict(mediator, replace(d, "a", mediator_as_if), type = "response")
    at <- function(b) predict(outcome, replace(d, c("a", "b"), list(exposure, b)), type = "response")
    weighted.mean(p * at(1) + (1 - p) * at(0), w)
  }
  c(risk(1, 0) - risk(0, 0), risk(1, 1) - risk(1, 0))
})

paths <- "level ~ direct * a + second * py + z; py ~ first * a + z; indirect := first * second"
found <- lavaan::parameterEstimates(lavaan::sem(paths, d, se = "robust.huber.white", meanstructure = TRUE))
out$lavaan <- unname(as.matrix(found[match(c("direct", "indirect"), found$label), c("est", "se")]))
store(out, "causal", "lavaan")
