# Table 1, survival curves and the tables made from a fit.
source("r/common.R")
suppressPackageStartupMessages(library(survey))
cohort <- load_data("cohort")
lung <- load_data("lung")
d <- load_data("survey")
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
out <- list()

by_group <- function(f) unname(c(f(cohort$level), tapply(cohort$level, cohort$site, f)))
out$plain <- list(
  mean = by_group(mean), SD = by_group(sd), median = by_group(median),
  Q1 = by_group(function(x) quantile(x, 0.25)), Q3 = by_group(function(x) quantile(x, 0.75)),
  percent = unname(unclass(100 * prop.table(table(cohort$g, cohort$site), 2))),
  p = c(
    oneway.test(level ~ site, cohort)$p.value, kruskal.test(count ~ site, cohort)$p.value,
    chisq.test(table(cohort$g, cohort$site))$p.value
  )
)
exposed <- subset(design, a == 1)
average <- svymean(~score, exposed, na.rm = TRUE)
shares <- svymean(~ factor(site), exposed)
out$survey <- list(
  mean = unname(c(coef(average), SE(average))),
  SD = sqrt(unname(coef(svyvar(~z, exposed)))),
  quartiles = unname(coef(svyquantile(~z, exposed, c(0.25, 0.5, 0.75), qrule = "math"))),
  percent = unname(100 * cbind(coef(shares), SE(shares))),
  limits = unname(100 * confint(svyciprop(~y, exposed, method = "xlogit", df = degf(design)))[1, ]),
  # With ties, svyranktest depends on the order of the rows.
  t = unname(c(svyttest(z ~ a, design)$statistic, svyranktest(I(z * w) ~ a, design)$statistic))
)

curves <- function(formula, data, times, ...) {
  fit <- do.call(survfit, list(formula, data, conf.type = "log-log", ...))
  at <- summary(fit, times = times)
  table <- rbind(summary(fit, rmean = max(times))$table)
  list(
    survival = cbind(at$surv, at$lower, at$upper, at$std.err), at_risk = at$n.risk,
    median = unname(table[, c("median", "0.95LCL", "0.95UCL"), drop = FALSE]),
    mean = unname(table[, c("rmean", "se(rmean)"), drop = FALSE])
  )
}
out$lung <- curves(Surv(time, status) ~ sex, lung, c(180, 365, 730))
out$entry <- curves(Surv(start, stop, event) ~ site, cohort, c(5, 12))
out$weights <- curves(Surv(stop, event) ~ a, cohort, c(5, 12), weights = cohort$w, robust = TRUE, id = seq_len(600))
out$clusters <- curves(Surv(stop, event) ~ a, cohort, c(5, 12), cluster = cohort$family)
out$log_rank <- list(
  plain = survdiff(Surv(stop, event) ~ site, cohort)$chisq,
  strata = survdiff(Surv(stop, event) ~ site + strata(g), cohort)$chisq,
  entry = coxph(Surv(start, start + exact, event) ~ factor(site), cohort)$score,
  weights = c(coxph(Surv(stop, event) ~ factor(site), cohort, weights = w, robust = TRUE, ties = "breslow")$rscore)
)
incidence <- function(...) {
  at <- summary(do.call(survfit, list(Surv(stop, factor(cause)) ~ a, cohort, ...)), times = c(5, 12))
  cbind(at$pstate[, 2], at$std.err[, 2])
}
out$incidence <- list(plain = incidence(), weights = incidence(weights = cohort$w))
replicated <- withReplicates(as.svrepdesign(design, "JKn", mse = TRUE), function(w, data) {
  data$now <- w
  summary(survfit(Surv(time, event) ~ 1, data[w > 0, ], weights = now, se.fit = FALSE), times = 10)$surv
})
out$jackknife <- unname(c(coef(replicated), SE(replicated)))

cox <- function(right, data = cohort) {
  fit <- coxph(as.formula(paste("Surv(stop, event) ~", right)), data, control = tight_cox)
  unname(cbind(coef(fit), sqrt(diag(vcov(fit)))))
}
cohort$quarter <- cut(cohort$level, quantile(cohort$level), include.lowest = TRUE)
cohort$middle <- ave(cohort$level, cohort$quarter, FUN = median)
out$exposure <- lapply(c(Crude = "", One = "+ a", Adjusted = "+ a + z + strata(g)"), function(rest) {
  rbind(cox(paste("quarter", rest))[1:3, ], cox(paste("middle", rest))[1, ], cox(paste("scale(level)", rest))[1, ])
})
out$years <- unname(tapply(cohort$stop, cohort$quarter, sum))
wald <- function(fit, which) c(coef(fit)[which] %*% solve(vcov(fit)[which, which], coef(fit)[which]))
out$subgroups <- list(
  product = cox("z + factor(site) + a:factor(site)")[4:6, ],
  test = wald(coxph(Surv(stop, event) ~ z + a * factor(site), cohort, control = tight_cox), 5:6),
  separate = t(sapply(1:3, function(k) cox("a + z", cohort[cohort$site == k, ])[1, ]))
)
knots <- quantile(cohort$level, c(0.05, 0.35, 0.65, 0.95))
basis <- function(x) Hmisc::rcspline.eval(x, knots, inclx = TRUE)
curved <- coxph(Surv(stop, event) ~ basis(level) + a, cohort, control = tight_cox)
change <- basis(55) - basis(median(cohort$level))
out$dose <- c(change %*% coef(curved)[1:3], sqrt(change %*% vcov(curved)[1:3, 1:3] %*% t(change)), wald(curved, 1:3), wald(curved, 2:3))
store(out, "paper", c("survival", "survey", "Hmisc"))
