source("r/common.R")
cohort <- load_data("cohort")
repeated <- cohort[rep(seq_len(nrow(cohort)), cohort$k), ]
cases <- list()
record <- function(model, formula, options, fit, covariance, loglik = NULL) {
  cases[[length(cases) + 1]] <<- list(
    model = model, formula = formula, options = options, coef = unname(coef(fit)),
    vcov = unname(unclass(covariance)), loglik = if (is.null(loglik)) NA else loglik
  )
}

families <- list(
  logistic = list("y", binomial()), log_binomial = list("y", binomial("log")),
  linear_risk = list("y", binomial("identity")), modified_poisson = list("y", poisson()),
  poisson = list("count", poisson()), linear = list("level", gaussian())
)
for (model in names(families)) for (freq in c(FALSE, TRUE)) for (weighted in c(FALSE, TRUE)) {
  data <- if (freq) repeated else cohort
  data$weight <- if (weighted) data$w else 1
  formula <- paste(families[[model]][[1]], "~ a * b + z + g", if (model == "poisson") "+ offset(log(py))")
  family <- families[[model]][[2]]
  start <- c(family$linkfun(mean(data[[families[[model]][[1]]]])), rep(0, 6))
  # Restarting refreshes the working weights, which otherwise lag the coefficients by a step.
  for (restart in 1:6) {
    fit <- suppressWarnings(glm(as.formula(formula), family, data, weight, start = start, control = tight))
    start <- coef(fit)
  }
  options <- c(if (freq) list(freq = "k"), if (weighted) list(weights = "w"), list(level = 0.95))
  if (!weighted && model != "modified_poisson") {
    record(model, formula, options, fit, vcov(fit), as.numeric(logLik(fit)))
  }
  record(model, formula, c(options, robust = TRUE), fit, vcovHC(fit, type = "HC0"))
  record(model, formula, c(options, cluster = "family"), fit, vcovCL(fit, data$family, type = "HC0"))
}

grid <- expand.grid(
  ties = c("efron", "breslow"), entry = c(FALSE, TRUE), strata = c(FALSE, TRUE), freq = c(FALSE, TRUE),
  weighted = c(FALSE, TRUE), variance = c("model", "robust", "cluster"), stringsAsFactors = FALSE
)
for (row in split(grid, seq_len(nrow(grid)))) {
  if (row$weighted && row$variance == "model") next
  data <- if (row$freq) repeated else cohort
  data$weight <- if (row$weighted) data$w else 1
  data$unit <- if (row$variance == "cluster") data$family else seq_len(nrow(data))
  formula <- paste0("Surv(", if (row$entry) "start, ", "stop, event) ~ a * b + z", if (row$strata) " + strata(site)")
  fit <- coxph(as.formula(formula), data, weight, ties = row$ties, cluster = unit, control = tight_cox)
  options <- c(
    list(ties = row$ties), if (row$freq) list(freq = "k"), if (row$weighted) list(weights = "w"),
    switch(row$variance, robust = list(robust = TRUE), cluster = list(cluster = "family"))
  )
  record("cox", formula, options, fit, if (row$variance == "model") fit$naive.var else fit$var, fit$loglik[2])
}
for (formula in c("Surv(exact, cause == 2) ~ a + z", "Surv(stop, event) ~ a + offset(z / 2)")) {
  fit <- coxph(as.formula(formula), cohort, control = tight_cox)
  record("cox", formula, list(ties = "efron"), fit, vcov(fit), fit$loglik[2])
}
for (terms in c("splines::ns(z, df = 4)", "splines::bs(z, df = 5)", "poly(z, 3)", "offset(z / 2)")) {
  fit <- glm(as.formula(paste("y ~ a +", terms)), binomial, repeated, control = tight)
  fit <- update(fit, start = coef(fit))
  record("logistic", paste("y ~ a +", sub("splines::", "", terms)), list(freq = "k"), fit, vcov(fit), as.numeric(logLik(fit)))
}

people <- data.frame(a = 0:1, b = 1, z = c(-0.5, 4), g = "q", py = c(2, 3), site = 2)
predictions <- list()
for (ties in c("efron", "breslow")) {
  fit <- coxph(Surv(start, stop, event) ~ a + z + strata(site), cohort, ties = ties, control = tight_cox)
  curves <- summary(survfit(fit, people, conf.type = "log-log"), times = c(3, 10))
  predictions[[ties]] <- list(
    survival = curves$surv, lower = curves$lower, upper = curves$upper, se = curves$std.err,
    baseline = with(basehaz(fit, centered = FALSE), hazard[strata == "site=2" & time == 10])
  )
}
link_limits <- function(fit) {
  p <- predict(update(fit, start = coef(fit)), people, se.fit = TRUE)
  unname(fit$family$linkinv(p$fit + outer(p$se.fit, qnorm(c(0.5, 0.025, 0.975)))))
}
predictions$logistic <- link_limits(glm(y ~ a + splines::ns(z, df = 3), binomial, cohort, control = tight))
predictions$poisson <- link_limits(glm(count ~ a + z + offset(log(py)), poisson, cohort, control = tight))
predictions$linear <- unname(predict(lm(level ~ a + z, cohort), people, interval = "confidence"))

grouped <- aggregate(cbind(y, total = 1) ~ a + g, cohort, sum)
trials_aic <- AIC(glm(cbind(y, total - y) ~ a + g, binomial, grouped))
store(list(cases = cases, predictions = predictions, trials_aic = trials_aic), "models", c("survival", "sandwich"))
