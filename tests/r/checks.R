source("r/common.R")
cohort <- load_data("cohort")
birthwt <- load_data("birthwt")
matched <- load_data("matched")
out <- list()
summarized <- function(fit) list(coef = unname(coef(fit)), vcov = unname(unclass(vcov(fit))))

firth <- function(formula, data) {
  summarized(glm(formula, binomial, data, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-12, maxit = 1000))
}
out$firth <- firth(low ~ smoke + ht + lwt, birthwt)
out$firth_separated <- firth(low ~ smoke + I(bwt / 1000), birthwt)

profile_of <- function(fit) {
  list(
    limits = unname(confint(MASS:::profile.glm(fit, del = 0.05, maxsteps = 200))),
    p = drop1(fit, test = "LRT")[-1, "Pr(>Chi)"]
  )
}
invisible(loadNamespace("MASS"))
out$profile_logistic <- profile_of(glm(y ~ a + b + z, binomial, cohort, control = tight))
out$profile_poisson <- profile_of(glm(count ~ a + b + z + offset(log(py)), poisson, cohort, control = tight))

full <- coxph(Surv(stop, event) ~ a + z, cohort, control = tight_cox)
deviance_at <- function(beta) {
  2 * (full$loglik[2] - coxph(Surv(stop, event) ~ z + offset(beta * a), cohort, control = tight_cox)$loglik[2])
}
out$profile_cox <- sapply(c(-1, 1), function(side) {
  uniroot(function(x) deviance_at(x) - qchisq(0.95, 1), sort(coef(full)[1] + c(0, side)), tol = 1e-12)$root
})

fit <- clogit(case ~ a * b + z + strata(set), matched, control = tight_cox)
out$clogit <- c(summarized(fit), loglik = fit$loglik[2])
fit <- glm(count ~ a + z + offset(log(py)), quasipoisson, cohort, control = tight)
out$quasipoisson <- summarized(update(fit, start = coef(fit)))

out$zph <- list()
for (formula in c("Surv(stop, event) ~ a + z + g", "Surv(start, stop, event) ~ a + z + g + strata(site)")) {
  for (ties in c("efron", "breslow")) for (weighted in c(FALSE, TRUE)) {
    cohort$weight <- if (weighted) cohort$w else 1
    fit <- coxph(as.formula(formula), cohort, weight, ties = ties, robust = FALSE, control = tight_cox)
    for (transform in c("km", "rank", "identity", "log")) {
      out$zph[[length(out$zph) + 1]] <- list(
        formula = formula, ties = ties, weighted = weighted, transform = transform,
        table = unname(cox.zph(fit, transform)$table)
      )
    }
  }
}
out$schoenfeld <- sort(unname(cox.zph(full)$y[, "z"]))

small <- glm(y ~ a, binomial, cohort, control = tight)
large <- update(small, ~ . + z + g)
out$anova <- list(
  test = unlist(unname(anova(small, large, test = "LRT")[2, c("Deviance", "Pr(>Chi)")])),
  aic = c(AIC(small), AIC(large)),
  joint = unlist(unname(car::linearHypothesis(large, c("gq", "gr"))[2, 3:4])),
  cox = unlist(unname(anova(coxph(Surv(stop, event) ~ a, cohort), full)[2, c(2, 4)]))
)
store(out, "checks", c("survival", "brglm2", "MASS", "car"))
