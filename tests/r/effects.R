source("r/common.R")
suppressPackageStartupMessages(library(riskRegression))
library(prodlim)
cohort <- load_data("cohort")
out <- list()

interaction_of <- function(fit) {
  kept <- c("a", "b", "a:b")
  beta <- setNames(coef(fit)[kept], c("A", "B", "AB"))
  formulas <- c(
    RERI = "exp(A + B + AB) - exp(A) - exp(B) + 1",
    AP = "(exp(A + B + AB) - exp(A) - exp(B) + 1) / exp(A + B + AB)",
    S = "log((exp(A + B + AB) - 1) / (exp(A) + exp(B) - 2))", multiplicative = "AB", joint = "A + B + AB"
  )
  lapply(formulas, function(f) unlist(unname(car::deltaMethod(beta, f, vcov. = vcov(fit)[kept, kept]))))
}
fit <- glm(count ~ a * b + z + offset(log(py)), poisson, cohort, control = tight)
out$poisson <- interaction_of(update(fit, start = coef(fit)))
out$cox <- interaction_of(coxph(Surv(stop, event) ~ a * b + z, cohort, w, cluster = family, control = tight_cox))
out$clogit <- interaction_of(clogit(case ~ a * b + z + strata(set), load_data("matched"), control = tight_cox))

cohort$arm <- factor(cohort$a)
effect_of <- function(fit, ...) {
  found <- ate(fit, "arm", data = cohort, times = c(3, 8), verbose = FALSE, ...)
  list(
    risk = found$meanRisk[order(time, treatment), c("estimate", "se")],
    difference = found$diffRisk[order(time), c("estimate", "se")]
  )
}
out$ate <- effect_of(coxph(Surv(exact, event) ~ arm * b + z, cohort, x = TRUE, control = tight_cox))
out$ate_strata <- effect_of(coxph(Surv(exact, event) ~ arm + z + strata(site), cohort, x = TRUE, control = tight_cox))
causes <- CSC(Hist(exact, cause) ~ arm + z, cohort)
out$ate_competing <- effect_of(causes, cause = 1)

# survfit's multi-state curves share each drop in survival among the causes, as epimodels does.
cohort$id <- seq_len(nrow(cohort))
states <- coxph(Surv(exact, factor(cause)) ~ a + z, cohort, id = id, control = tight_cox)
out$incidence <- sapply(0:1, function(exposure) {
  curves <- survfit(states, transform(cohort, a = exposure)[c("a", "z")], stype = 2)
  mean(curves$pstate[max(which(curves$time <= 8)), , 2])
})
fit <- coxph(Surv(stop, event) ~ a + z, cohort, control = tight_cox)
out$rmst <- sapply(0:1, function(exposure) {
  mean(summary(survfit(fit, transform(cohort, a = exposure)), rmean = 15.5)$table[, "rmean"])
})
store(out, "effects", c("survival", "car", "riskRegression"))
