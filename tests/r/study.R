# Small centres, products with strata, trend tests, fractions and the negative binomial.
source("r/common.R")
suppressPackageStartupMessages({
  library(MASS)
  library(splines)
})
example <- function(name) read.csv(sprintf("../epimodels/datasets/%s.csv", name))
cohort <- load_data("cohort")
out <- list()
summary_of <- function(fit, kept = names(which(!is.na(coef(fit)))), v = vcov(fit)) {
  list(coef = unname(coef(fit)[kept]), vcov = unname(v[kept, kept]), loglik = as.numeric(logLik(fit)))
}

# R runs toward the limit, so its other coefficients are the limit's.
cohort$centre <- ifelse(cohort$y == 0 & cohort$count == 0 & cohort$event == 0 & cohort$family < 15, 4, cohort$site)
loose <- glm.control(epsilon = 1e-13, maxit = 100)
kept <- c("a", "z", "factor(centre)2", "factor(centre)3")
suppressWarnings({
  fit <- glm(y ~ a + z + factor(centre), binomial, cohort, control = loose)
  out$limit$logistic <- summary_of(fit, kept)
  out$limit$aic <- AIC(fit)
  out$limit$ratio_test <- anova(update(fit, . ~ a + z), fit)$Deviance[2]
  out$limit$risks <- sapply(0:1, function(x) mean(predict(fit, transform(cohort, a = x), type = "response")))
  fit <- glm(count ~ a + z + factor(centre) + offset(log(py)), poisson, cohort, control = loose)
  out$limit$poisson <- summary_of(fit, kept)
  fit <- coxph(Surv(stop, event) ~ a + z + factor(centre), cohort, control = tight_cox)
  out$limit$cox <- summary_of(fit, kept)
  out$limit$cox_risks <- sapply(0:1, function(x) {
    curves <- survfit(fit, transform(cohort, a = x), se.fit = FALSE)
    1 - mean(summary(curves, times = 8)$surv)
  })
  fit <- clogit(y ~ a + z + factor(centre) + strata(family), cohort, control = tight_cox)
  out$limit$conditional_logistic <- summary_of(fit, kept)
})

veteran <- example("veteran")
veteran$test <- as.integer(veteran$trt == "test")
out$by_stratum <- summary_of(coxph(Surv(time, status) ~ test:celltype + strata(celltype), veteran, control = tight_cox))
periods <- survSplit(Surv(time, status) ~ ., veteran, cut = 90, episode = "period")
periods$late <- periods$period - 1
out$by_period <- summary_of(coxph(
  Surv(tstart, time, status) ~ test + karno + test:late + strata(period), periods, control = tight_cox
))
out$matched_product <- summary_of(clogit(
  case ~ I(spontaneous > 0) + I((spontaneous > 0) * age) + strata(stratum), infert, control = tight_cox
))

nhefs <- example("nhefs")
out$tied_knots <- summary_of(glm(death ~ ns(smokeintensity, df = 5), binomial, nhefs, control = tight))

by_level <- xtabs(~ site + y, cohort)
out$trend$people <- unname(prop.trend.test(by_level[, 2], rowSums(by_level))$statistic)
# Mantel's test is the score test of the conditional likelihood, and that for rates Poisson's.
out$trend$strata <- clogit(y ~ site + strata(family), cohort)$score
null <- glm(count ~ g + offset(log(py)), poisson, cohort, control = tight)
out$trend$rates <- anova(null, update(null, . ~ . + site), test = "Rao")$Rao[2]

fit <- lm(level ~ a + g + z, cohort[1:25, ])
out$f_test <- drop1(fit, test = "F")["g", "Pr(>F)"]

binomial_of <- function(formula, data, ...) {
  fit <- glm.nb(formula, data, control = glm.control(epsilon = 1e-13, maxit = 200), ...)
  c(summary_of(fit), list(
    theta = fit$theta, aic = AIC(fit), robust = unname(sandwich(fit)),
    predicted = predict(fit, data[1:3, ], type = "response", se.fit = TRUE)[1:2]
  ))
}
out$nb$insurance <- binomial_of(Claims ~ factor(District) + offset(log(Holders)), load_data("insurance"))
out$nb$cohort <- binomial_of(count ~ a + b + z + a:b + offset(log(py)), cohort)
out$nb$counts <- binomial_of(count ~ a + z, cohort)
out$nb$small <- binomial_of(count ~ a + offset(log(py)), cohort)

pieces <- Epi::splitLexis(
  Epi::Lexis(entry = list(age = agein), exit = list(age = ageout), exit.status = as.integer(icd %in% c(162, 163)), data = load_data("nickel")),
  breaks = c(40, 50, 60, 70, 80), time.scale = "age"
)
band <- findInterval(pieces$age + 1e-9, c(40, 50, 60, 70, 80))
out$nickel <- list(rows = nrow(pieces), years = tapply(pieces$lex.dur, band, sum), deaths = tapply(pieces$lex.Xst, band, sum))
store(out, "study", c("survival", "MASS", "sandwich", "Epi"))
